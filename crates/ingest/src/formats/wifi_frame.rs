//! Extracts the sender and SSID from a captured IEEE 802.11 frame.

use crate::reason::{self, Reason};

/// A beacon or a probe response.
pub struct Announcement<'a> {
    /// The transmitter's MAC address, in hexadecimal.
    pub sender: String,
    /// The SSID.
    pub name: &'a [u8],
}

/// Returns the frame that follows the capture header. `link_type` is that header's pcap link type.
pub fn strip_capture_header(link_type: u32, capture: &[u8]) -> Option<&[u8]> {
    let header_bytes = match (link_type, capture) {
        // Plain 802.11, without a capture header.
        (105, _) => 0,
        // Radiotap and PPI.
        (127 | 192, &[_, _, low, high, ..]) => u16::from_le_bytes([low, high]).into(),
        // An AVS header, which may also appear under Prism's link type.
        (119 | 163, &[0x80, 0x21, 0x10, _, a, b, c, d, ..]) => u32::from_be_bytes([a, b, c, d]),
        // A Prism header, which has a fixed length.
        (119, _) => 144,
        _ => return None,
    };
    capture.get(header_bytes as usize..).filter(|frame| !frame.is_empty())
}

/// Parses a beacon or probe response. Other frames are rejected, because they are sent at different
/// powers or identify only their receiver.
pub fn announcement(frame: &[u8]) -> Result<Announcement<'_>, Reason> {
    const BEACON: u8 = 0x80;
    const PROBE_RESPONSE: u8 = 0x50;
    const AD_HOC: u8 = 0x02;
    if !matches!(frame.first(), Some(&(BEACON | PROBE_RESPONSE))) {
        return Err(reason::OTHER_FRAME);
    }
    let sender = frame.get(10..16).ok_or(reason::BAD_FRAME)?;
    // The header is followed by a timestamp, the beacon interval, the capabilities and the SSID.
    let name = match frame.get(34..).unwrap_or_default() {
        [capabilities, ..] if capabilities & AD_HOC != 0 => return Err(reason::CLIENT),
        [_, _, 0, length, rest @ ..] => &rest[..rest.len().min((*length).into())],
        _ => &[],
    };
    Ok(Announcement { sender: runtime::text::hex(sender), name })
}
