//! The exports of the WebAssembly module, whose only caller is `ts/instance.ts`. Each map has an
//! instance of its own. Requests and replies are JSON.
//!
//! WebAssembly cannot wait for a download. A request that needs a file therefore fails, names the
//! file in its reply, and is repeated once JavaScript has supplied it.

mod messages;
mod session;

use std::cell::RefCell;

use session::Session;

thread_local! {
    /// Holds the caller's input, and then the reply.
    static BUFFER: RefCell<Vec<u8>> = RefCell::default();
    static SESSION: RefCell<Session> = RefCell::default();
}

/// Makes room for `length` bytes of input, and returns their address.
#[unsafe(no_mangle)]
pub extern "C" fn reserve(length: usize) -> *mut u8 {
    BUFFER.set(vec![0; length]);
    address()
}

/// Takes the input as the file that a reply last asked for.
#[unsafe(no_mangle)]
pub extern "C" fn supply() {
    SESSION.with_borrow(|session| session.supply(BUFFER.take()));
}

/// Takes the input as a request, and returns the length of the reply.
#[unsafe(no_mangle)]
pub extern "C" fn call() -> usize {
    let reply = SESSION.with_borrow_mut(|session| session.reply(&BUFFER.take())).to_string();
    let length = reply.len();
    BUFFER.set(reply.into());
    length
}

/// Returns the address of the reply.
#[unsafe(no_mangle)]
pub extern "C" fn address() -> *mut u8 {
    BUFFER.with_borrow_mut(Vec::as_mut_ptr)
}
