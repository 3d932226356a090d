//! The timely workers, driven one epoch at a time.

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::rc::Rc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, SyncSender, channel, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use differential_dataflow::input::Input;
use differential_dataflow::trace::ExertionLogic;
use timely::communication::WorkerGuards;
use timely::dataflow::ProbeHandle;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::{Operator, Probe};
use timely::worker::Worker;
use timely::{CommunicationConfig, WorkerConfig};

use super::Error;
use crate::flow::live::Measurement;
use crate::flow::routes::RouteUpdate;
use crate::flow::{self, Epoch, Lifetime, Notice, Report, TableRows};
use crate::tables::Tables;
use crate::{Config, rules};

/// Batches that may wait for a worker before a feeder blocks.
const QUEUE: usize = 32;
/// How soon a dead worker or peer is noticed.
const WATCH: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct Batch {
    pub measurements: Vec<Measurement>,
    pub routes: Vec<RouteUpdate>,
    pub rows: Vec<(TableRows, isize)>,
    pub notices: Vec<Notice>,
}

impl Batch {
    pub fn len(&self) -> usize {
        self.measurements.len() + self.routes.len() + self.rows.len() + self.notices.len()
    }
}

pub enum Command {
    Feed(Batch),
    EndEpoch,
}

type Reports = Vec<(Report, isize)>;

pub struct Workers {
    queues: Vec<SyncSender<Command>>,
    reports: Receiver<Reports>,
    /// Never joined: freeing a large map takes seconds that no caller should wait for.
    threads: ManuallyDrop<WorkerGuards<()>>,
}

impl Workers {
    pub fn start(config: &Config, lifetime: Lifetime, tables: &Tables) -> Result<Workers, Error> {
        let config = Config { workers: config.workers.max(1), ..config.clone() };
        let communication = match &config.cluster {
            None => CommunicationConfig::Process(config.workers),
            Some(cluster) if cluster.process >= cluster.peers.len() => {
                return Err(Error::Start(format!(
                    "there is no process {} among {} peers",
                    cluster.process,
                    cluster.peers.len()
                )));
            }
            Some(cluster) => CommunicationConfig::Cluster {
                threads: config.workers,
                process: cluster.process,
                addresses: cluster.peers.clone(),
                report: false,
                zerocopy: false,
            },
        };
        let (queues, commands): (Vec<_>, Vec<_>) = (0..config.workers).map(|_| sync_channel(QUEUE)).unzip();
        let commands: Mutex<Vec<Option<Receiver<Command>>>> = Mutex::new(commands.into_iter().map(Some).collect());
        let ((report, reports), tables) = (channel(), tables.clone());
        let threads = timely::execute(timely::Config { communication, worker: worker_config() }, move |worker| {
            let thread = worker.index() % config.workers;
            let commands = commands.lock().unwrap_or_else(PoisonError::into_inner)[thread].take();
            if let Some(commands) = commands {
                work(worker, &config, lifetime, &tables, &commands, (thread == 0).then_some(&report));
            }
        });
        Ok(Workers { queues, reports, threads: ManuallyDrop::new(threads.map_err(Error::Start)?) })
    }

    pub fn queues(&self) -> Vec<SyncSender<Command>> {
        self.queues.clone()
    }

    pub fn run_epoch(&mut self, notices: Vec<Notice>) -> Result<Reports, Error> {
        let notices =
            (!notices.is_empty()).then(|| (&self.queues[0], Command::Feed(Batch { notices, ..Batch::default() })));
        for (queue, command) in notices.into_iter().chain(self.queues.iter().map(|queue| (queue, Command::EndEpoch))) {
            queue.send(command).map_err(|_| Error::WorkerLost)?;
        }
        loop {
            match self.reports.recv_timeout(WATCH) {
                Ok(reports) => return Ok(reports),
                Err(RecvTimeoutError::Timeout) if !self.threads.guards().iter().any(|thread| thread.is_finished()) => {}
                Err(_) => return Err(Error::WorkerLost),
            }
        }
    }
}

/// Merges an arrangement's batches ahead of need once the small ones add up to a quarter of the largest. Without that,
/// retractions wait long to meet what they cancel; doing it at every change would slow each epoch.
fn worker_config() -> WorkerConfig {
    let exert: ExertionLogic = Arc::new(|batches| {
        let lengths = || batches.iter().map(|(_, _, length)| *length);
        let largest = lengths().max().unwrap_or(0);
        (lengths().sum::<usize>() - largest > largest / 4 + 10_000).then_some(1_000)
    });
    let mut config = WorkerConfig::default();
    config.set("differential/default_exert_logic".to_owned(), exert);
    config
}

fn work(
    worker: &mut Worker,
    config: &Config,
    lifetime: Lifetime,
    tables: &Tables,
    commands: &Receiver<Command>,
    engine: Option<&Sender<Reports>>,
) {
    let (probe, gathered) = (ProbeHandle::new(), Rc::new(RefCell::new(Reports::new())));
    let (mut measurements, mut routes, mut rows, mut notices) = worker.dataflow::<Epoch, _, _>(|scope| {
        let (measurements, routes) = (scope.new_collection(), scope.new_collection());
        let (rows, notices) = (scope.new_collection(), scope.new_collection());
        let inputs = flow::Inputs { measurements: measurements.1, routes: routes.1, rows: rows.1, notices: notices.1 };
        let gathered = gathered.clone();
        let reports = flow::build(inputs, config, lifetime, &rules::for_config(config), tables).inner;
        let nothing = reports.unary::<timely::container::CapacityContainerBuilder<Vec<()>>, _, _, _>(
            Pipeline,
            "Gather",
            |_, _| {
                move |input, _| {
                    input.for_each(|_, updates| {
                        gathered.borrow_mut().extend(updates.drain(..).map(|(report, _, diff)| (report, diff)))
                    });
                }
            },
        );
        nothing.probe_with(&probe);
        (measurements.0, routes.0, rows.0, notices.0)
    });

    let finish = |worker: &mut Worker, epoch: Epoch| {
        worker.step_or_park_while(Some(WATCH), || probe.less_equal(&epoch));
        if let Some(engine) = engine {
            let _ = engine.send(gathered.take());
        }
    };
    let mut epoch: Epoch = 0;
    for command in commands {
        let ends_epoch = matches!(command, Command::EndEpoch);
        if let Command::Feed(batch) = command {
            batch.measurements.into_iter().for_each(|measurement| measurements.insert(measurement));
            batch.routes.into_iter().for_each(|route| routes.insert(route));
            batch.rows.into_iter().for_each(|(row, diff)| rows.update(row, diff));
            batch.notices.into_iter().for_each(|notice| notices.insert(notice));
        } else if lifetime == Lifetime::OneEpoch {
            // Timely drops each operator, with its state, once its inputs have closed and it has had its say.
            drop((measurements, routes, rows, notices));
            finish(worker, epoch);
            return commands.iter().for_each(drop);
        }
        epoch += Epoch::from(ends_epoch);
        macro_rules! advance {
            ($($input:ident),+) => { $($input.advance_to(epoch); $input.flush();)+ };
        }
        advance!(measurements, routes, rows, notices);
        worker.step();
        if ends_epoch {
            finish(worker, epoch - 1);
        }
    }
    // Closing the inputs would let the other processes carry on as if this one had nothing more to say.
    while config.cluster.is_some() {
        std::thread::park();
    }
    for dataflow in worker.installed_dataflows() {
        worker.drop_dataflow(dataflow);
    }
}
