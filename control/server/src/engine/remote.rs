//! How other threads reach the engine.

use tokio::sync::{mpsc, oneshot};

use super::{Engine, Refusal};

/// Jobs that may wait. Beyond that, their senders do.
const QUEUE: usize = 256;

pub(crate) type Job = Box<dyn FnOnce(&mut Engine) + Send>;

#[derive(Clone)]
pub(crate) struct Remote(mpsc::Sender<Job>);

impl Remote {
    pub(crate) fn new() -> (Self, mpsc::Receiver<Job>) {
        let (sender, jobs) = mpsc::channel(QUEUE);
        (Self(sender), jobs)
    }

    /// Runs `job` on the engine's thread. The shards have its commands before the result comes back.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Engine) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        const STOPPED: Refusal = Refusal::Overloaded("the server is stopping");
        let (reply, result) = oneshot::channel();
        let job = move |engine: &mut Engine| {
            let result = job(engine).inspect_err(|refusal| engine.note_refusal(refusal));
            engine.plane.flush();
            drop(reply.send(result));
        };
        self.0.send(Box::new(job)).await.map_err(|_| STOPPED)?;
        result.await.map_err(|_| STOPPED)?
    }
}
