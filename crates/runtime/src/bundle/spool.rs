//! Buffers one zip entry at a time, so that a zip can be written to an output that cannot seek.

use std::io::{self, Cursor, Seek, SeekFrom, Write};

/// Buffers the bytes written since the last flush, and supports seeking within them.
pub struct Spool<'a> {
    out: &'a mut (dyn Write + Send),
    sent_bytes: u64,
    pending: Cursor<Vec<u8>>,
    /// The first write error, which `finish` returns. It is hidden from the zip writer, which would
    /// print a message when dropped after an error.
    outcome: io::Result<()>,
}

impl<'a> Spool<'a> {
    pub fn new(out: &'a mut (dyn Write + Send)) -> Self {
        Self { out, sent_bytes: 0, pending: Cursor::default(), outcome: Ok(()) }
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.flush().and(self.outcome)
    }
}

impl Write for Spool<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.pending.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        let bytes = std::mem::take(&mut self.pending).into_inner();
        self.sent_bytes += bytes.len() as u64;
        if self.outcome.is_ok() {
            self.outcome = self.out.write_all(&bytes);
        }
        Ok(())
    }
}

impl Seek for Spool<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let within = match to {
            SeekFrom::Start(at) => {
                SeekFrom::Start(at.checked_sub(self.sent_bytes).ok_or(io::ErrorKind::NotSeekable)?)
            }
            relative => relative,
        };
        Ok(self.sent_bytes + self.pending.seek(within)?)
    }
}

/// The zip crate can flush after each entry only if its output also implements `Read`.
impl io::Read for Spool<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.pending.read(bytes)
    }
}
