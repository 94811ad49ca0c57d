//! Converts the library's errors to the exceptions of `radiomap/_errors.py`.

use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;
use radiomap::Error;

pub fn to_py_err(error: Error) -> PyErr {
    Python::attach(|py| exception(py, error).unwrap_or_else(|failure| failure))
}

fn exception(py: Python<'_>, error: Error) -> PyResult<PyErr> {
    let (module, message) = (py.import("radiomap._errors")?, error.to_string());
    let instance = match error {
        Error::Io { path, source, .. } => match source.raw_os_error() {
            // Python selects the `OSError` subclass from the errno.
            Some(number) if cfg!(unix) => {
                let cause = py.import("os")?.call_method1("strerror", (number,))?.unbind();
                return Ok(PyOSError::new_err((number, cause, path.into_os_string())));
            }
            Some(_) => return Ok(std::io::Error::new(source.kind(), message).into()),
            None => module.call_method1("InputError", (message, path)),
        },
        Error::Input { path, line, .. } => module.call_method1("InputError", (message, path, line)),
        Error::Setting { key, .. } => module.call_method1("SettingError", (message, key)),
        Error::GateFailed(_) => module.call_method1("GateError", (message,)),
        _ => module.call_method1("Error", (message,)),
    };
    instance.map(PyErr::from_value)
}
