//! A cursor over untrusted bytes, and the limit on the memory that they may decode to.

use std::sync::atomic::{AtomicUsize, Ordering};

pub type Result<T> = std::result::Result<T, String>;

pub fn malformed() -> String {
    "its Parquet is malformed".to_owned()
}

/// The bytes that have not been read yet.
pub struct Input<'a>(pub &'a [u8]);

impl<'a> Input<'a> {
    pub fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        self.0.split_off(..count).ok_or_else(malformed)
    }

    pub fn byte(&mut self) -> Result<u8> {
        Ok(self.take(1)?[0])
    }

    /// Reads a length of four bytes, and then that many bytes.
    pub fn with_length(&mut self) -> Result<&'a [u8]> {
        let length = u32::from_le_bytes(self.take(4)?.as_chunks().0[0]);
        self.take(length as usize)
    }

    /// Reads an unsigned LEB128 integer.
    fn varint(&mut self) -> Result<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(malformed())
    }

    pub fn count(&mut self) -> Result<usize> {
        self.varint()?.try_into().map_err(|_| malformed())
    }

    pub fn zigzag(&mut self) -> Result<i64> {
        let number = self.varint()?;
        Ok((number >> 1) as i64 ^ -((number & 1) as i64))
    }
}

/// The number of bytes that a table may still decode to. It stops decompression bombs.
pub struct Allowance(AtomicUsize);

impl Allowance {
    pub fn new(bytes: usize) -> Self {
        Self(AtomicUsize::new(bytes))
    }

    /// Must be called before the memory is allocated.
    pub fn spend(&self, bytes: usize) -> Result<()> {
        let after = |left: usize| left.checked_sub(bytes);
        match self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, after) {
            Ok(_) => Ok(()),
            Err(_) => Err("it would need far more memory than a map of this size can".to_owned()),
        }
    }
}
