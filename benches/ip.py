"""Ping and TCP between two simulated stations, each in a network namespace of its own. Prints one JSON object.

    unshare --map-root-user --net python3 benches/ip.py target/release/idlehop --radio usrp

Flags that it does not know are passed on to `idlehop link`.
"""

import argparse
import json
import random
import re
import signal
import socket
import statistics
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

CONFIG = """
band = {{ channels = "868.1M:868.55M:150k", width = "125k" }}
policy = {{ name = "tdfs-seated", players = "auto" }}
sim = {{ radio = "{radio}", link_snr = {snr}, idle = 1.0 }}
"""
NEAR, FAR, FAR_V6, PORT = "10.44.0.1", "10.44.0.2", "fd44::2", 5001
PATIENCE_S = 300
# It takes all that is sent, and answers with its CRC.
SINK = f"""
import socket, zlib
server = socket.create_server(("{FAR}", {PORT}))
print(flush=True)
client = server.accept()[0]
client.sendall(str(zlib.crc32(client.makefile("rb").read())).encode())
"""


@contextmanager
def running(command: list[str], stderr: int | None = None) -> Iterator["subprocess.Popen[str]"]:
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=stderr, text=True)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def wait_until(what: str, is_so: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not is_so():
        if time.monotonic() > deadline:
            sys.exit(f"gave up waiting for {what}")
        time.sleep(0.05)


def round_trips(output: str) -> dict[str, float | None]:
    times = [float(it) / 1000 for it in re.findall(r"time=([\d.]+)", output)]
    return {"answered": len(times), "median_s": statistics.median(times) if times else None}


def ping(address: str, count: int, *flags: str) -> dict[str, float | None]:
    # It pings at a pace that is no multiple of a slot.
    command = ["ping", "-c", str(count), "-i", "1.03", "-W", "30", *flags, address]
    output = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, check=False).stdout
    return {"sent": count, **round_trips(output)}


def transfer(far: list[str], size: int) -> dict[str, object]:
    """Sends so many bytes over TCP, and pings meanwhile."""
    data = random.Random(1).randbytes(size)
    with running([*far, sys.executable, "-c", SINK]) as sink, running(["ping", "-i", "1.03", FAR]) as pings:
        assert sink.stdout
        sink.stdout.readline()
        start = time.monotonic()
        with socket.create_connection((FAR, PORT), timeout=PATIENCE_S) as client:
            client.sendall(data)
            client.shutdown(socket.SHUT_WR)
            is_whole = client.makefile().read() == str(zlib.crc32(data))
        seconds = time.monotonic() - start
        pings.send_signal(signal.SIGINT)
        output = pings.communicate(timeout=PATIENCE_S)[0]
    numbers = [int(it) for it in re.findall(r"icmp_seq=(\d+)", output)]
    # Those that were still on their way at the end are not counted.
    meanwhile = {"sent": max(numbers, default=0), **round_trips(output)}
    return {"is_whole": is_whole, "kbit_s": round(size * 8e-3 / seconds, 1), "ping": meanwhile}


def join(far: list[str], far_pid: int) -> None:
    """Moves the second station's interface to the far namespace, and gives both their addresses."""
    subprocess.run(["ip", "link", "set", "ih1", "netns", str(far_pid)], check=True)
    for place, name, v4, v6 in [([], "ih0", NEAR, "fd44::1"), (far, "ih1", FAR, FAR_V6)]:
        for words in [f"addr add {v4}/24 dev {name}", f"addr add {v6}/64 dev {name}", f"link set {name} up"]:
            subprocess.run([*place, "ip", *words.split()], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("idlehop")
    parser.add_argument("--radio", default="usrp")
    parser.add_argument("--snr", type=float, default=25)
    parser.add_argument("--pings", type=int, default=30)
    parser.add_argument("--bytes", type=int, default=1_000_000)
    args, flags = parser.parse_known_args()
    if subprocess.run(["ip", "-brief", "link", "show", "up"], capture_output=True, check=True).stdout:
        sys.exit("run this in a network namespace of its own")

    with ExitStack() as stack:
        config = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "site.toml"
        config.write_text(CONFIG.format(radio=args.radio, snr=args.snr))
        command = [args.idlehop, "link", str(config), "--tun", "ih0", "--json", *flags]
        link = stack.enter_context(running(command, stderr=subprocess.DEVNULL))
        holder = stack.enter_context(running(["unshare", "--net", "sh", "-c", "echo && exec sleep infinity"]))
        assert holder.stdout
        holder.stdout.readline()
        wait_until("the interfaces", lambda: "ih1" in [name for _, name in socket.if_nameindex()])
        far = ["nsenter", "--target", str(holder.pid), "--net"]
        join(far, holder.pid)

        figures = {
            "ping": ping(FAR, args.pings),
            "longest_v6": ping(FAR_V6, 1, "-s", "1452", "-M", "do"),
            "tcp": transfer(far, args.bytes),
        }
        link.send_signal(signal.SIGINT)
        stations = json.loads(link.communicate(timeout=PATIENCE_S)[0])["stations"]
        print(json.dumps({**figures, "status": link.returncode, "sent_as": stations[0]["peers"][0]["modulation"]}))


if __name__ == "__main__":
    main()
