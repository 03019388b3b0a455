"""The peer of `sense`: GNU Radio's averaged spectrum of a cs8 file. Usage: gnuradio_spectrum.py FILE"""

import sys

from gnuradio import blocks, fft, gr  # type: ignore[import-not-found,import-untyped,unused-ignore]

SIZE = 1024
FRAMES_IN_A_SLOT = 195
BUFFER_BYTES = 4 << 20


def main(path: str) -> None:
    # Each block with the size of what it puts out.
    chain = [
        (blocks.file_source(gr.sizeof_char, path), 1),
        (blocks.interleaved_char_to_complex(False, 128), 8),
        (blocks.stream_to_vector(gr.sizeof_gr_complex, SIZE), 8 * SIZE),
        (fft.fft_vcc(SIZE, True, fft.window.hann(SIZE)), 8 * SIZE),
        (blocks.complex_to_mag_squared(SIZE), 4 * SIZE),
        (blocks.integrate_ff(FRAMES_IN_A_SLOT, SIZE), 4 * SIZE),
    ]
    for block, item_bytes in chain:
        block.set_min_output_buffer(BUFFER_BYTES // item_bytes)
    graph = gr.top_block()
    graph.connect(*(block for block, _ in chain), blocks.null_sink(4 * SIZE))
    graph.run()


if __name__ == "__main__":
    main(sys.argv[1])
