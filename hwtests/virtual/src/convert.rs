//! Values in the forms that the C libraries hand over: integer samples, and strings.

/// Adding 1.5 * 2^23 to a small float leaves its nearest integer in the low bits of the mantissa.
const ROUNDING_BIAS: f32 = 12_582_912.0;
/// The full scale of a signed byte.
const BYTE_SCALE: f32 = 128.0;

/// The integer nearest to `value`, in the low bits. This vectorises, where a cast does not.
pub(crate) fn round_to_bits(value: f32) -> u32 {
    (value + ROUNDING_BIAS).to_bits()
}

/// The I or Q of a sample that is already quantised to 8 bits, as the bits of a signed byte.
pub(crate) fn to_byte(part: f32) -> u8 {
    round_to_bits(part * BYTE_SCALE) as u8
}

/// Copies `text` and a NUL to `out`.
///
/// # Safety
/// `out` is null or has space for them.
pub(crate) unsafe fn put_text(text: &str, out: *mut libc::c_char) {
    if !out.is_null() {
        let terminated = format!("{text}\0");
        // SAFETY: FFI; the caller vouches for the space.
        unsafe { std::ptr::copy_nonoverlapping(terminated.as_ptr().cast(), out, terminated.len()) }
    }
}
