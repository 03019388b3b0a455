//! The USB controller: it tells what the B200 is, and loads the FPGA's image.

// The vendor requests that UHD makes.
const START_LOADING: u8 = 0x02;
const IMAGE_DATA: u8 = 0x12;
const GET_VERSION: u8 = 0x15;
const GET_IMAGE_HASH: u8 = 0x1d;
const PREPARE_FPGA: u8 = 0x55;
const GET_USB_SPEED: u8 = 0x80;
const GET_STATE: u8 = 0x83;
const READ_EEPROM: u8 = 0xbb;

const USB_VERSION: u8 = 3;
const FIRMWARE_VERSION: [u8; 2] = [8, 0];
/// What the EEPROM starts with in its first layout, and where that layout has the serial.
const EEPROM_SIGNATURE: u32 = 0xb214_5943;
const SERIAL_OFFSET: usize = 27;
/// Hardware revision 5, which is wired to the chip's first chain, and product 1, the B200.
const REVISION_AND_PRODUCT: [u8; 4] = [5, 0, 1, 0];

/// Its state, numbered as UHD expects it.
#[derive(Clone, Copy, Default)]
pub(super) enum Fx3 {
    FpgaReady = 1,
    Loading = 2,
    Running = 4,
    #[default]
    Unconfigured = 5,
}

impl Fx3 {
    pub(super) fn answer(&mut self, request: u8, index: u16, data: &mut [u8], serial: &str) {
        match request {
            PREPARE_FPGA => *self = Self::FpgaReady,
            START_LOADING => *self = Self::Loading,
            IMAGE_DATA => *self = Self::Running,
            GET_STATE => data[0] = *self as u8,
            GET_VERSION => data.copy_from_slice(&FIRMWARE_VERSION),
            GET_IMAGE_HASH => data.fill(0),
            GET_USB_SPEED => data[0] = USB_VERSION,
            READ_EEPROM if index == 0 => data.copy_from_slice(&EEPROM_SIGNATURE.to_le_bytes()),
            READ_EEPROM => {
                data.fill(0);
                data[..4].copy_from_slice(&REVISION_AND_PRODUCT);
                data[SERIAL_OFFSET..][..serial.len()].copy_from_slice(serial.as_bytes());
            }
            _ => {}
        }
    }
}
