//! One-word handles for values that repeat in millions of records.

use std::borrow::Borrow;
use std::cell::RefCell;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::LocalKey;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::stable_hash;

/// A pool this small is not worth sweeping.
const LEAST_SWEPT: usize = if cfg!(test) { 16 } else { 1_024 };

/// Handles sort by the hash of their value, so their order is arbitrary but the same everywhere.
#[derive(Clone, Copy)]
pub struct Handle<Pointer>(Pointer);

/// A value that is freed some time after its last handle.
///
/// Each thread has a pool of its own. If workers shared the handle of a backbone's origin, they would all count on one
/// cache line at every hop.
pub type Interned<T> = Handle<Arc<Entry<T>>>;

/// A value that is kept for the life of the process, so that its handle is free to copy. Only VPs and their networks
/// are: a VP is never forgotten in any case, because its `seq` must go on if it comes back.
pub type Lasting<T> = Handle<&'static Entry<T>>;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Entry<T> {
    hash: u64,
    value: T,
}

pub struct Pool<T> {
    /// By hash. Of two values with one hash only the later is shared, which costs memory and changes no result.
    entries: FxHashMap<u64, Arc<Entry<T>>>,
    sweep_at: usize,
}

impl<T> Default for Pool<T> {
    fn default() -> Self {
        Pool { entries: FxHashMap::default(), sweep_at: LEAST_SWEPT }
    }
}

impl<T> Pool<T> {
    /// It sweeps each time that it has doubled, so it never holds more than twice what was in use at the last sweep.
    fn insert(&mut self, entry: Arc<Entry<T>>) {
        if self.entries.len() >= self.sweep_at {
            self.entries.retain(|_, entry| Arc::strong_count(entry) > 1);
            self.sweep_at = LEAST_SWEPT.max(2 * self.entries.len());
            self.entries.shrink_to(self.sweep_at);
        }
        self.entries.insert(entry.hash, entry);
    }
}

pub trait Internable: Ord + Hash + Sized + 'static {
    fn pool() -> &'static LocalKey<RefCell<Pool<Self>>>;
}

pub type Register<T> = Mutex<FxHashMap<T, &'static Entry<T>>>;

pub trait Registrable: Ord + Hash + Sized + 'static {
    fn register() -> &'static Register<Self>;
}

macro_rules! internable {
    ($($type:ty),+) => {
        $(impl Internable for $type {
            fn pool() -> &'static LocalKey<RefCell<Pool<Self>>> {
                thread_local!(static POOL: RefCell<Pool<$type>> = RefCell::default());
                &POOL
            }
        })+
    };
}
internable!(String, super::origin::Asns, super::OriginData);

macro_rules! registrable {
    ($($type:ty),+) => {
        $(impl Registrable for $type {
            fn register() -> &'static Register<Self> {
                static REGISTER: Register<$type> = Mutex::new(FxHashMap::with_hasher(rustc_hash::FxBuildHasher));
                &REGISTER
            }
        })+
    };
}
registrable!(String, Vec<bdrflow_schemas::Asn>);

impl<T: Internable> Interned<T> {
    pub fn new<'a, Q: Hash + Eq + ?Sized>(value: &'a Q) -> Self
    where
        T: Borrow<Q> + From<&'a Q>,
    {
        Self::find_or_make(value, || value.into())
    }

    pub fn from_value(value: T) -> Self
    where
        T: Clone,
    {
        Self::find_or_make(&value, || value.clone())
    }

    fn find_or_make<Q: Hash + Eq + ?Sized>(value: &Q, make: impl FnOnce() -> T) -> Self
    where
        T: Borrow<Q>,
    {
        let hash = stable_hash(value);
        T::pool().with_borrow_mut(|pool| {
            if let Some(entry) = pool.entries.get(&hash).filter(|entry| entry.value.borrow() == value) {
                return Handle(entry.clone());
            }
            let entry = Arc::new(Entry { hash, value: make() });
            pool.insert(entry.clone());
            Handle(entry)
        })
    }

    /// How many values this thread's pool holds.
    #[cfg(test)]
    pub fn pooled() -> usize {
        T::pool().with_borrow(|pool| pool.entries.len())
    }
}

impl<T: Registrable> Lasting<T> {
    pub fn new<Q>(value: &Q) -> Self
    where
        T: Borrow<Q>,
        Q: ToOwned<Owned = T> + Hash + Eq + ?Sized,
    {
        let mut register = T::register().lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(entry) = register.get(value) {
            return Handle(entry);
        }
        let entry = Box::leak(Box::new(Entry { hash: stable_hash(value), value: value.to_owned() }));
        register.insert(value.to_owned(), entry);
        Handle(entry)
    }

    pub fn get(self) -> &'static T {
        &self.0.value
    }
}

impl<T, P: Deref<Target = Entry<T>>> Handle<P> {
    /// A number that sorts as the handles do, but for ties.
    pub fn rank(&self) -> u64 {
        self.0.hash
    }
}

impl<T: 'static, P: Deref<Target = Entry<T>>> Deref for Handle<P> {
    type Target = T;
    fn deref(&self) -> &T {
        &self.0.value
    }
}

impl<T: Eq, P: Deref<Target = Entry<T>>> PartialEq for Handle<P> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(&*self.0, &*other.0) || *self.0 == *other.0
    }
}

impl<T: Eq, P: Deref<Target = Entry<T>>> Eq for Handle<P> {}

impl<T: Ord, P: Deref<Target = Entry<T>>> Ord for Handle<P> {
    fn cmp(&self, other: &Self) -> Ordering {
        if std::ptr::eq(&*self.0, &*other.0) { Ordering::Equal } else { (*self.0).cmp(&other.0) }
    }
}

impl<T: Ord, P: Deref<Target = Entry<T>>> PartialOrd for Handle<P> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T, P: Deref<Target = Entry<T>>> Hash for Handle<P> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.0.hash);
    }
}

impl<T: fmt::Debug, P: Deref<Target = Entry<T>>> fmt::Debug for Handle<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.value.fmt(f)
    }
}

impl<T: Serialize, P: Deref<Target = Entry<T>>> Serialize for Handle<P> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.value.serialize(serializer)
    }
}

impl<'de, T: Internable + Clone + Deserialize<'de>> Deserialize<'de> for Interned<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        T::deserialize(deserializer).map(Self::from_value)
    }
}

impl<'de, T: Registrable + Clone + Deserialize<'de>> Deserialize<'de> for Lasting<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        T::deserialize(deserializer).map(|value| Self::new::<T>(&value))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_goes_after_its_last_handle_and_not_before() {
        let (kept, dropped) = (Interned::<String>::new("kept"), Arc::downgrade(&Interned::<String>::new("dropped").0));
        (0..10 * LEAST_SWEPT).for_each(|number| drop(Interned::from_value(number.to_string())));
        assert!(dropped.upgrade().is_none() && Interned::<String>::pooled() <= LEAST_SWEPT);
        assert!(Arc::ptr_eq(&kept.0, &Interned::<String>::new("kept").0));
    }

    #[test]
    fn handles_from_two_threads_compare_by_value() {
        let names = || ["AMS-IX", "DE-CIX", "LINX"].map(Interned::<String>::new);
        let (ours, theirs) = (names(), std::thread::spawn(names).join().unwrap());
        for (one, other) in (0..3).flat_map(|one| (0..3).map(move |other| (one, other))) {
            assert_eq!(ours[one] == theirs[other], one == other);
            assert_eq!(ours[one].cmp(&theirs[other]), ours[one].cmp(&ours[other]));
        }
    }
}
