//! Stream adapters that decompress gzip and decode text, within size limits.

use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs_io::DecodeReaderBytesBuilder;

pub type Stream<'a> = Box<dyn BufRead + 'a>;

/// Limits against decompression bombs. Real logs compress by a factor of about 50 at most.
const MAX_UNPACKED_BYTES: u64 = 16 << 30;
const MAX_COMPRESSION_RATIO: u64 = 200;
const ALWAYS_ALLOWED_BYTES: u64 = 32 << 20;

/// Returns up to `bytes` leading bytes, and a stream that still starts with them.
pub fn peek(mut stream: Stream<'_>, bytes: u64) -> (Vec<u8>, Stream<'_>) {
    let mut head = Vec::new();
    let rest: Stream<'_> = match stream.by_ref().take(bytes).read_to_end(&mut head) {
        Ok(_) => stream,
        // The bytes before the error are still valid, so the error is replayed after them.
        Err(error) => Box::new(BufReader::new(Failing(Some(error)))),
    };
    (head.clone(), Box::new(io::Cursor::new(head).chain(rest)))
}

struct Failing(Option<io::Error>);

impl Read for Failing {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        self.0.take().map_or(Ok(0), Err)
    }
}

/// Decompresses the stream if it is gzip.
pub fn gunzipped(stream: Stream<'_>) -> Stream<'_> {
    let (head, stream) = peek(stream, 2);
    if head != [0x1f, 0x8b] {
        return stream;
    }
    let unpacked = flate2::bufread::MultiGzDecoder::new(stream.take(u64::MAX));
    // The limit grows with the compressed bytes read, so a decompression bomb is rejected early.
    let limit = |unpacked: &flate2::bufread::MultiGzDecoder<io::Take<Stream<'_>>>| {
        unpacked_limit(u64::MAX - unpacked.get_ref().limit())
    };
    Box::new(BufReader::with_capacity(1 << 16, Bounded { inner: unpacked, bytes_read: 0, limit }))
}

/// Returns the maximum decompressed size that is allowed for a file of `file_bytes` bytes.
pub fn unpacked_limit(file_bytes: u64) -> u64 {
    file_bytes.saturating_mul(MAX_COMPRESSION_RATIO).clamp(ALWAYS_ALLOWED_BYTES, MAX_UNPACKED_BYTES)
}

/// Passes the stream to `take` in chunks. Returns false if the stream was truncated.
pub fn for_each_chunk(
    mut stream: Stream<'_>,
    mut take: impl FnMut(&[u8]) -> io::Result<()>,
) -> io::Result<bool> {
    loop {
        let bytes = match stream.fill_buf() {
            Ok([]) => return Ok(true),
            Ok(chunk) => take(chunk).map(|()| chunk.len())?,
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(false),
            Err(error) => return Err(error),
        };
        stream.consume(bytes);
    }
}

/// Returns a stream that fails once `unpacked` has produced more than `limit` bytes.
pub fn bounded<'a>(unpacked: impl Read + 'a, limit: u64) -> Stream<'a> {
    Box::new(BufReader::with_capacity(
        1 << 16,
        Bounded { inner: unpacked, bytes_read: 0, limit: move |_: &_| limit },
    ))
}

pub fn too_large() -> io::Error {
    let problem = format!(
        "it unpacks to over {MAX_COMPRESSION_RATIO} times its size or over {} GiB, which is the limit; \
         if you trust the file, unpack it first",
        MAX_UNPACKED_BYTES >> 30
    );
    io::Error::new(io::ErrorKind::FileTooLarge, problem)
}

struct Bounded<R, L> {
    inner: R,
    bytes_read: u64,
    limit: L,
}

impl<R: Read, L: Fn(&R) -> u64> Read for Bounded<R, L> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.inner.read(buffer)?;
        self.bytes_read += bytes as u64;
        if self.bytes_read > (self.limit)(&self.inner) { Err(too_large()) } else { Ok(bytes) }
    }
}

/// Decodes text to UTF-8, by its byte-order mark or else in the encoding that `chardetng` reports.
pub fn decoded(stream: Stream<'_>) -> Stream<'_> {
    let (head, stream) = peek(stream, 1 << 16);
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&head, false);
    let reader = DecodeReaderBytesBuilder::new()
        .encoding(Some(detector.guess(None, Utf8Detection::Allow)))
        .bom_override(true)
        .strip_bom(true)
        .build(stream);
    Box::new(BufReader::with_capacity(1 << 16, reader))
}

/// Reads a whole text file, normalising line endings and non-breaking spaces.
pub fn read_text(path: &Path, limit_mib: u64) -> io::Result<String> {
    let file = BufReader::new(std::fs::File::open(path)?);
    let (mut text, limit) = (String::new(), limit_mib << 20);
    if decoded(Box::new(file)).take(limit).read_to_string(&mut text)? as u64 == limit {
        return Err(io::Error::other(format!("is larger than the limit of {limit_mib} MiB")));
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n").replace('\u{a0}', " "))
}
