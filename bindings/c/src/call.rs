//! What every call shares: its status, its checked arguments, and the strings that it returns.

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char};
use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, catch_unwind};

use runtime::{Error, NoFix};

/// How a call ended.
#[repr(C)]
#[derive(Clone, Copy)]
#[expect(clippy::enum_variant_names, reason = "C has one namespace for all constants")]
pub enum Status {
    RadiomapOk = 0,
    /// The scan got no fix, or the map does not know the level there. This is not a fault.
    RadiomapNoAnswer = 1,
    /// An argument is null or out of range, or asks for something that this map cannot do.
    RadiomapInvalidArgument = 2,
    /// A file cannot be read, or the tile that a scan needs is missing or damaged.
    RadiomapCannotRead = 3,
    /// The map is damaged, is newer than this library, or is not a map.
    RadiomapBadMap = 4,
    /// A fault in the library. Free the trip, if the call had one.
    RadiomapInternalError = 5,
}

pub struct Failure {
    status: Status,
    message: String,
}

impl Failure {
    pub fn new(status: Status, message: impl ToString) -> Self {
        Self { status, message: message.to_string() }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Io { .. } => Self::new(Status::RadiomapCannotRead, error),
            Error::Input { .. } => Self::new(Status::RadiomapBadMap, error),
            _ => Self::new(Status::RadiomapInvalidArgument, error),
        }
    }
}

impl From<NoFix> for Failure {
    fn from(reason: NoFix) -> Self {
        match reason {
            NoFix::UnreadableTile => Self::new(Status::RadiomapCannotRead, reason),
            _ => Self::new(Status::RadiomapNoAnswer, reason),
        }
    }
}

/// The strings that one call returns.
#[derive(Default)]
pub struct Texts {
    message: CString,
    others: Vec<CString>,
}

thread_local! {
    static LAST_TEXTS: RefCell<Texts> = RefCell::default();
}

fn to_c_string(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

impl Texts {
    /// Returns a copy of `text` for the caller, or null.
    pub fn keep(&mut self, text: Option<&str>) -> *const c_char {
        let Some(text) = text else { return std::ptr::null() };
        self.others.push(to_c_string(text));
        self.others[self.others.len() - 1].as_ptr()
    }
}

/// Runs `work` and writes its result to `out`. A panic does not leave this function.
pub fn call<T>(
    out: Option<&mut MaybeUninit<T>>,
    work: impl FnOnce(&mut Texts) -> Result<T, Failure>,
) -> Status {
    let mut texts = Texts::default();
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        required(out, "the output")?.write(work(&mut texts)?);
        Ok(())
    }));
    let Failure { status, message } = match outcome {
        Ok(Ok(())) => Failure::new(Status::RadiomapOk, ""),
        Ok(Err(failure)) => failure,
        Err(_) => {
            Failure::new(Status::RadiomapInternalError, "radiomap has a fault; please report it")
        }
    };
    // The previous strings are freed only now, because they may have been this call's arguments.
    // The storage is gone if the thread is ending.
    texts.message = to_c_string(&message);
    _ = LAST_TEXTS.try_with(|last| last.replace(texts));
    status
}

pub fn message() -> *const c_char {
    LAST_TEXTS.try_with(|last| last.borrow().message.as_ptr()).unwrap_or(c"".as_ptr())
}

pub fn required<T>(argument: Option<T>, name: &str) -> Result<T, Failure> {
    argument.ok_or_else(|| Failure::new(Status::RadiomapInvalidArgument, format!("{name} is null")))
}

/// `pointer` must be null, or point to a string that outlives `'a`.
pub unsafe fn text<'a>(pointer: *const c_char) -> Result<Option<&'a str>, Failure> {
    let text = (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) }.to_str());
    text.transpose()
        .map_err(|_| Failure::new(Status::RadiomapInvalidArgument, "a string is not UTF-8"))
}

/// `pointer` must be null, or point to `count` items that outlive `'a`.
pub unsafe fn slice<'a, T>(
    pointer: *const T,
    count: usize,
    name: &str,
) -> Result<&'a [T], Failure> {
    if count == 0 {
        return Ok(&[]);
    }
    required(
        (!pointer.is_null()).then(|| unsafe { std::slice::from_raw_parts(pointer, count) }),
        name,
    )
}
