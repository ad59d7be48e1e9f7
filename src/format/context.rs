//! What all examinations of one run share.

use std::any::{Any, TypeId};
use std::hash::Hash;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock};

use foldhash::HashMap;

use crate::python::Interpreter;

#[derive(Debug, Default)]
pub(crate) struct Context {
    pub interpreter: Option<Interpreter>,
    /// Whether entries are to record the inputs of their keys.
    pub wants_keys: bool,
    /// Whether entries are judged for another path, so that what is at their old one does not count.
    pub is_moving: bool,
    memos: Mutex<HashMap<TypeId, Arc<dyn Any + Send + Sync>>>,
}

impl Context {
    pub fn new(interpreter: Option<Interpreter>) -> Self {
        Self { interpreter, ..Self::default() }
    }

    pub fn for_moving(interpreter: Option<Interpreter>) -> Self {
        Self { is_moving: true, ..Self::new(interpreter) }
    }

    pub fn for_keys() -> Self {
        Self { wants_keys: true, ..Self::default() }
    }

    /// The version of a format's producer that the interpreter has, if one was given.
    pub fn version_of(&self, format: &str) -> Option<&str> {
        self.interpreter.as_ref()?.answer(format)?.get("version").map(String::as_str)
    }

    /// The run's one value of a type, in which a format remembers what many entries need.
    pub fn memo<T: Any + Send + Sync + Default>(&self) -> Arc<T> {
        let mut memos = self.memos.lock().unwrap();
        let memo = memos.entry(TypeId::of::<T>()).or_insert_with(|| Arc::new(T::default()));
        memo.clone().downcast().expect("a memo is filed under its type")
    }
}

/// Values that are each made once, and outside the lock.
pub(crate) struct ByKey<K, V>(Mutex<HashMap<K, Arc<OnceLock<V>>>>);

pub(crate) type ByPath<V> = ByKey<PathBuf, V>;

impl<K, V> Default for ByKey<K, V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: Eq + Hash, V: Clone> ByKey<K, V> {
    /// `make` must start no parallel work: a thread that waits for it could be given this key again.
    pub fn get(&self, key: impl Into<K>, make: impl FnOnce() -> V) -> V {
        let slot = self.0.lock().unwrap().entry(key.into()).or_default().clone();
        slot.get_or_init(make).clone()
    }
}
