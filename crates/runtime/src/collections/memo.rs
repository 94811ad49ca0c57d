//! A thread-safe cache of shared values, each computed by the first caller that needs it.

use std::any::{Any, TypeId};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

type Key = (TypeId, &'static str);
type Value = Arc<OnceLock<Arc<dyn Any + Send + Sync>>>;

#[derive(Debug, Default)]
pub struct Memo(Mutex<Vec<(Key, Value)>>);

impl Memo {
    /// Returns the value with this type and name, computing it on first use. Other callers block
    /// meanwhile, so `make` must not use rayon: work stealing could run one of them on this thread.
    pub fn get<T: Any + Send + Sync>(
        &self,
        name: &'static str,
        make: impl FnOnce() -> T,
    ) -> Arc<T> {
        let key = (TypeId::of::<T>(), name);
        let mut entries = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let place = entries.iter().position(|(known, _)| *known == key).unwrap_or_else(|| {
            entries.push((key, Value::default()));
            entries.len() - 1
        });
        let value = entries[place].1.clone();
        drop(entries);
        value.get_or_init(|| Arc::new(make())).clone().downcast().expect("the key holds its type")
    }

    /// Like [`Memo::get`], for a value that may not exist.
    pub fn try_get<T: Any + Send + Sync>(
        &self,
        name: &'static str,
        make: impl FnOnce() -> Option<T>,
    ) -> Option<Arc<T>> {
        Option::clone(&self.get(name, || make().map(Arc::new)))
    }
}

/// A clone starts empty, because its owner may be modified and invalidate the cached values.
impl Clone for Memo {
    fn clone(&self) -> Self {
        Self::default()
    }
}
