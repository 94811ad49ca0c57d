//! Stream adapters that unpack gzip and decode text, within limits on size.

use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs_io::DecodeReaderBytesBuilder;

pub type Stream<'a> = Box<dyn BufRead + 'a>;

/// Real logs shrink at most about fifty times.
const MAX_UNPACKED_BYTES: u64 = 16 << 30;
const MAX_PACKING_RATIO: u64 = 200;
const ALWAYS_ALLOWED_BYTES: u64 = 32 << 20;

/// The first `bytes` bytes, or all there are, and the stream with them put back.
pub fn peek(mut stream: Stream<'_>, bytes: u64) -> (Vec<u8>, Stream<'_>) {
    let mut head = Vec::new();
    let rest: Stream<'_> = match stream.by_ref().take(bytes).read_to_end(&mut head) {
        Ok(_) => stream,
        // What came before the fault is still good, so the fault keeps its place.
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

/// Unpacks the stream if it is gzip.
pub fn gunzipped(stream: Stream<'_>) -> Stream<'_> {
    let (head, stream) = peek(stream, 2);
    if head != [0x1f, 0x8b] {
        return stream;
    }
    let unpacked = flate2::bufread::MultiGzDecoder::new(stream.take(u64::MAX));
    // Judged by what was read so far, a file that is all air is refused near its start.
    let limit = |unpacked: &flate2::bufread::MultiGzDecoder<io::Take<Stream<'_>>>| {
        unpacked_limit(u64::MAX - unpacked.get_ref().limit())
    };
    Box::new(BufReader::with_capacity(1 << 16, Bounded { inner: unpacked, given: 0, limit }))
}

/// More than a file of `file_bytes` bytes can honestly hold.
pub fn unpacked_limit(file_bytes: u64) -> u64 {
    file_bytes.saturating_mul(MAX_PACKING_RATIO).clamp(ALWAYS_ALLOWED_BYTES, MAX_UNPACKED_BYTES)
}

/// Hands the stream to `take` piece by piece, and says whether it came to a proper end.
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

/// Fails when `unpacked` gives more than `limit` bytes.
pub fn bounded<'a>(unpacked: impl Read + 'a, limit: u64) -> Stream<'a> {
    Box::new(BufReader::with_capacity(
        1 << 16,
        Bounded { inner: unpacked, given: 0, limit: move |_: &_| limit },
    ))
}

pub fn too_large() -> io::Error {
    let problem = format!(
        "it unpacks to over {MAX_PACKING_RATIO} times its size or over {} GiB, which is the limit; \
         if it is sound, unpack it first",
        MAX_UNPACKED_BYTES >> 30
    );
    io::Error::new(io::ErrorKind::FileTooLarge, problem)
}

struct Bounded<R, L> {
    inner: R,
    given: u64,
    limit: L,
}

impl<R: Read, L: Fn(&R) -> u64> Read for Bounded<R, L> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let bytes = self.inner.read(buffer)?;
        self.given += bytes as u64;
        if self.given > (self.limit)(&self.inner) { Err(too_large()) } else { Ok(bytes) }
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

/// Reads a whole text file, with plain line ends and spaces.
pub fn read_text(path: &Path, limit_mib: u64) -> io::Result<String> {
    let file = BufReader::new(std::fs::File::open(path)?);
    let (mut text, limit) = (String::new(), limit_mib << 20);
    if decoded(Box::new(file)).take(limit).read_to_string(&mut text)? as u64 == limit {
        return Err(io::Error::other(format!("is larger than the limit of {limit_mib} MiB")));
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n").replace('\u{a0}', " "))
}
