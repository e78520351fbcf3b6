//! Values whose drop may wait for a disk.

use std::ops::{Deref, DerefMut};

/// A value that is dropped on a thread of its own.
///
/// sqlx may close a SQLite file on whichever thread drops the connection. On a disk that has stalled that would stop a
/// whole runtime, with its alerts or its API.
pub struct Aside<T: Send + 'static>(Option<T>);

impl<T: Send> Aside<T> {
    /// Wraps `value`.
    pub fn new(value: T) -> Self {
        Self(Some(value))
    }

    /// For a caller that may wait.
    pub(crate) fn into_inner(mut self) -> T {
        self.0.take().expect("it is taken only at the end")
    }
}

impl<T: Send> Deref for Aside<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().expect("it is taken only at the end")
    }
}

impl<T: Send> DerefMut for Aside<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.0.as_mut().expect("it is taken only at the end")
    }
}

impl<T: Send> Drop for Aside<T> {
    fn drop(&mut self) {
        if let Some(value) = self.0.take() {
            // Where no thread can be started, it is dropped here after all.
            drop(std::thread::Builder::new().name("closing".into()).spawn(move || drop(value)));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{SyncSender, sync_channel};

    struct Stalling(SyncSender<()>);

    impl Drop for Stalling {
        fn drop(&mut self) {
            self.0.send(()).unwrap();
        }
    }

    #[test]
    fn a_drop_that_waits_holds_nobody_up_and_still_happens() {
        let (sender, disk) = sync_channel(0);
        drop(super::Aside::new(Stalling(sender)));
        assert_eq!(disk.recv(), Ok(()));
    }
}
