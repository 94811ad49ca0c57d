//! Decodes the values of a Parquet page, in the encodings that maps use. They are specified in
//! `Encodings.md` of the Apache Parquet format.

use super::input::{Allowance, Input, Result, malformed};
use crate::table::Text;

pub const PLAIN: usize = 0;
const DELTA_BINARY_PACKED: usize = 5;
const DELTA_BYTE_ARRAY: usize = 7;
pub const RLE_DICTIONARY: usize = 8;
const BYTE_STREAM_SPLIT: usize = 9;

/// The decompressed values of one page, without its nulls.
pub struct Page<'a> {
    pub input: Input<'a>,
    pub encoding: usize,
    pub count: usize,
    pub allowance: &'a Allowance,
}

/// One of Parquet's physical types.
pub trait Physical: Clone + Default {
    /// Appends the values of a page that does not use a dictionary.
    fn decode(page: Page<'_>, out: &mut Vec<Self>) -> Result<()>;

    fn text_bytes(&self) -> usize {
        0
    }
}

fn unsupported<T>(encoding: usize) -> Result<T> {
    Err(format!("maps do not use Parquet's encoding {encoding}"))
}

impl Physical for bool {
    fn decode(mut page: Page<'_>, out: &mut Vec<Self>) -> Result<()> {
        if page.encoding != PLAIN {
            return unsupported(page.encoding);
        }
        out.extend(unpack(&mut page.input, 1, page.count)?.map(|bit| bit == 1));
        Ok(())
    }
}

impl Physical for i32 {
    fn decode(mut page: Page<'_>, out: &mut Vec<Self>) -> Result<()> {
        match page.encoding {
            DELTA_BINARY_PACKED => deltas(&mut page.input, page.count, out),
            _ => numbers(page, Self::from_le_bytes, out),
        }
    }
}

impl Physical for i64 {
    fn decode(page: Page<'_>, out: &mut Vec<Self>) -> Result<()> {
        numbers(page, Self::from_le_bytes, out)
    }
}

impl Physical for f32 {
    fn decode(page: Page<'_>, out: &mut Vec<Self>) -> Result<()> {
        numbers(page, Self::from_le_bytes, out)
    }
}

impl Physical for f64 {
    fn decode(page: Page<'_>, out: &mut Vec<Self>) -> Result<()> {
        numbers(page, Self::from_le_bytes, out)
    }
}

impl Physical for Text {
    fn decode(page: Page<'_>, out: &mut Vec<Self>) -> Result<()> {
        let Page { mut input, encoding, count, allowance } = page;
        if encoding == PLAIN {
            for _ in 0..count {
                out.push(input.with_length()?.to_vec().into());
            }
            return Ok(());
        } else if encoding != DELTA_BYTE_ARRAY {
            return unsupported(encoding);
        }
        // Each text is a prefix of the previous one, followed by a suffix.
        let (mut prefixes, mut suffixes, mut text) = (Vec::new(), Vec::new(), Vec::new());
        deltas(&mut input, count, &mut prefixes)?;
        deltas(&mut input, count, &mut suffixes)?;
        for (prefix, suffix) in prefixes.into_iter().zip(suffixes) {
            text.truncate(prefix as usize);
            text.extend(input.take(suffix as usize)?);
            allowance.spend(text.len())?;
            out.push(text.clone().into());
        }
        Ok(())
    }

    fn text_bytes(&self) -> usize {
        self.len()
    }
}

/// Decodes numbers of `N` bytes, which are stored one after the other or as `N` streams of bytes.
fn numbers<T, const N: usize>(
    mut page: Page<'_>,
    from_bytes: impl Fn([u8; N]) -> T,
    out: &mut Vec<T>,
) -> Result<()> {
    let count = page.count;
    let bytes = page.input.take(count.saturating_mul(N))?;
    let gathered = |row: usize| std::array::from_fn(|byte| bytes[byte * count + row]);
    match page.encoding {
        PLAIN => out.extend(bytes.as_chunks().0.iter().copied().map(from_bytes)),
        BYTE_STREAM_SPLIT => out.extend((0..count).map(gathered).map(from_bytes)),
        encoding => return unsupported(encoding),
    }
    Ok(())
}

/// Reads `count` integers of `width` bits each, packed from the lowest bit upwards.
fn unpack<'a>(
    input: &mut Input<'a>,
    width: u8,
    count: usize,
) -> Result<impl Iterator<Item = u32> + use<'a>> {
    let width = usize::from(width);
    let bits = count.checked_mul(width).filter(|_| width <= 32).ok_or_else(malformed)?;
    // A whole word is read for each integer, so it may include the bytes that follow these.
    let bytes = input.0;
    input.take(bits.div_ceil(8))?;
    Ok((0..count).map(move |index| {
        let rest = &bytes[index * width / 8..];
        let word = match rest.first_chunk() {
            Some(&word) => u64::from_le_bytes(word),
            None => little_endian(rest),
        };
        (word >> (index * width % 8) & ((1 << width) - 1)) as u32
    }))
}

fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rfold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// Reads `count` integers in the hybrid of run-length encoding and bit-packing.
pub fn runs(mut input: Input<'_>, width: u8, count: usize) -> Result<Vec<u32>> {
    let mut values = Vec::with_capacity(count);
    while values.len() < count {
        let (head, left) = (input.count()?, count - values.len());
        if head & 1 == 1 {
            values.extend(unpack(&mut input, width, (head >> 1).saturating_mul(8).min(left))?);
        } else {
            let value = little_endian(input.take(width.div_ceil(8).into())?) as u32;
            values.extend(std::iter::repeat_n(value, (head >> 1).min(left)));
        }
    }
    Ok(values)
}

/// Appends `count` integers that are stored as blocks of bit-packed differences.
fn deltas(input: &mut Input<'_>, count: usize, out: &mut Vec<i32>) -> Result<()> {
    let (block_values, miniblocks, total) = (input.count()?, input.count()?, input.count()?);
    let miniblock_values = block_values.checked_div(miniblocks).ok_or_else(malformed)?;
    if total != count {
        return Err(malformed());
    }
    let (mut value, end) = (input.zigzag()? as i32, out.len() + count);
    out.extend((count > 0).then_some(value));
    while out.len() < end {
        let least = input.zigzag()? as i32;
        for &width in input.take(miniblocks)? {
            if out.len() < end {
                let steps = unpack(input, width, miniblock_values)?.take(end - out.len());
                out.extend(steps.map(|step| {
                    value = value.wrapping_add(least).wrapping_add(step as i32);
                    value
                }));
            }
        }
    }
    Ok(())
}
