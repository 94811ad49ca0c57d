//! Values that several users need and only the first computes.

use std::any::{Any, TypeId};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

type Key = (TypeId, &'static str);
type Value = Arc<OnceLock<Arc<dyn Any + Send + Sync>>>;

#[derive(Debug, Default)]
pub struct Memo(Mutex<Vec<(Key, Value)>>);

impl Memo {
    /// The value of this type and name. Other threads wait for it, so `make` must not use rayon,
    /// which could run one of them on the thread that is making it.
    pub fn get<T: Any + Send + Sync>(
        &self,
        name: &'static str,
        make: impl FnOnce() -> T,
    ) -> Arc<T> {
        let key = (TypeId::of::<T>(), name);
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let place = all.iter().position(|(known, _)| *known == key).unwrap_or_else(|| {
            all.push((key, Value::default()));
            all.len() - 1
        });
        let value = all[place].1.clone();
        drop(all);
        value.get_or_init(|| Arc::new(make())).clone().downcast().expect("the key holds its type")
    }

    /// As [`Memo::get`], for a value that may not exist.
    pub fn try_get<T: Any + Send + Sync>(
        &self,
        name: &'static str,
        make: impl FnOnce() -> Option<T>,
    ) -> Option<Arc<T>> {
        Option::clone(&self.get(name, || make().map(Arc::new)))
    }
}

/// A copy starts empty, as its owner may be changed.
impl Clone for Memo {
    fn clone(&self) -> Self {
        Self::default()
    }
}
