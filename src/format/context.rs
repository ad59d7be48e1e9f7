//! What all examinations of one run share.

use std::any::{Any, TypeId};
use std::sync::{Arc, Mutex};

use foldhash::HashMap;

use super::Interpreter;

#[derive(Debug, Default)]
pub(crate) struct Context {
    pub interpreter: Option<Interpreter>,
    memos: Mutex<HashMap<TypeId, Arc<dyn Any + Send + Sync>>>,
}

impl Context {
    pub fn new(interpreter: Option<Interpreter>) -> Self {
        Self { interpreter, ..Self::default() }
    }

    /// The run's one value of a type, in which a format remembers what many entries need.
    pub fn memo<T: Any + Send + Sync + Default>(&self) -> Arc<T> {
        let mut memos = self.memos.lock().unwrap();
        let memo = memos.entry(TypeId::of::<T>()).or_insert_with(|| Arc::new(T::default()));
        memo.clone().downcast().expect("a memo is filed under its type")
    }
}
