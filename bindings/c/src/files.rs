//! Reads an atlas's files through the caller's function.

use std::ffi::{CString, c_char, c_void};
use std::io::{self, Read, Seek, SeekFrom};

/// Copies the bytes of the atlas's file `name` from `offset` on into `buffer`, up to `length` or to
/// the end of the file. Returns the size of the whole file, or -1 if it cannot be read. It is called
/// on the threads that use the map, possibly at once, and must not call this library.
pub type ReadFile = Option<
    unsafe extern "C" fn(
        context: *mut c_void,
        name: *const c_char,
        offset: u64,
        buffer: *mut u8,
        length: usize,
    ) -> i64,
>;

pub struct CallerFile {
    read: ReadFile,
    /// The address of the caller's context. A pointer could not move between threads.
    context: usize,
    name: CString,
    size: u64,
    offset: u64,
}

impl CallerFile {
    pub fn open(read: ReadFile, context: usize, name: &str) -> io::Result<Self> {
        let file = Self { read, context, name: CString::new(name)?, size: 0, offset: 0 };
        Ok(Self { size: file.fill(&mut [])?, ..file })
    }

    /// Returns the size of the file.
    fn fill(&self, buffer: &mut [u8]) -> io::Result<u64> {
        let (context, name) = (std::ptr::with_exposed_provenance_mut(self.context), &self.name);
        let size = self.read.map_or(-1, |read| unsafe {
            read(context, name.as_ptr(), self.offset, buffer.as_mut_ptr(), buffer.len())
        });
        size.try_into().map_err(|_| io::Error::other("this file cannot be read"))
    }
}

impl Read for CallerFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.size.saturating_sub(self.offset).min(buffer.len() as u64);
        if count > 0 {
            self.fill(&mut buffer[..count as usize])?;
        }
        self.offset += count;
        Ok(count as usize)
    }
}

impl Seek for CallerFile {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let offset = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(step) => self.size.checked_add_signed(step),
            SeekFrom::Current(step) => self.offset.checked_add_signed(step),
        };
        self.offset = offset.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.offset)
    }
}
