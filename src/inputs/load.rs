//! Reads every input into an engine, on several threads.

use std::num::NonZero;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::thread;

use anyhow::Result;
use bdrflow_dataflow::{Engine, Feeder};
use bdrflow_files::Record;
use bdrflow_schemas::Row;

use super::{InputFlags, Job, Remainder, Role, Session, check_directories, jobs, run};

/// What was read.
#[derive(Debug, Default)]
pub struct Summary {
    pub traces: u64,
    /// Measured alias tests, for and against.
    pub aliases: u64,
    /// The names on the lines of `--vps`.
    pub listed_vps: Vec<String>,
}

/// What the reading threads share.
struct Work<'a> {
    session: Session,
    /// Largest first, so that no thread is left alone with a big file at the end.
    trace_jobs: &'a [Job],
    next_job: AtomicUsize,
    failed: AtomicBool,
    traces: AtomicU64,
    aliases: AtomicU64,
}

impl InputFlags {
    /// Pushes the tables and the files of `traces` into `engine`, and commits.
    pub fn load(&self, traces: &[PathBuf], engine: &mut Engine) -> Result<Summary> {
        let (table_jobs, mut trace_jobs) = (self.table_jobs()?, jobs(Role::Traces, traces)?);
        trace_jobs.sort_by_key(|(_, source)| std::cmp::Reverse(source.bytes));
        let work = Work {
            session: Session::new(table_jobs.iter().chain(&trace_jobs).map(|(_, source)| source), self.strict),
            trace_jobs: &trace_jobs,
            next_job: AtomicUsize::new(0),
            failed: AtomicBool::new(false),
            traces: AtomicU64::new(0),
            aliases: AtomicU64::new(0),
        };
        let helpers = (thread::available_parallelism().map_or(1, NonZero::get) - 1).min(trace_jobs.len());
        let (listed_vps, mut outcomes) = thread::scope(|scope| {
            let spawn = |feeder| scope.spawn(|| work.read_traces(feeder));
            let helpers: Vec<_> = (0..helpers).map(|_| spawn(engine.feeder())).collect();
            let listed_vps = self.load_tables(&table_jobs, &work, engine);
            work.failed.fetch_or(listed_vps.is_err(), Relaxed);
            let mut outcomes = work.read_traces(engine.feeder());
            for helper in helpers {
                outcomes.extend(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
            (listed_vps, outcomes)
        });
        let listed_vps = listed_vps?;
        outcomes.sort_by_key(|(index, _)| *index);
        check_directories(&trace_jobs, &outcomes.into_iter().map(|(_, outcome)| outcome).collect::<Result<Vec<_>>>()?)?;
        let Work { session, traces, aliases, .. } = work;
        drop(session);
        engine.commit()?;
        Ok(Summary { traces: traces.into_inner(), aliases: aliases.into_inner(), listed_vps })
    }

    /// One thread reads all tables, because a later RIB's route replaces an earlier one's.
    fn load_tables(&self, jobs: &[Job], work: &Work, engine: &mut Engine) -> Result<Vec<String>> {
        let mut feeder = engine.feeder();
        let remainders = jobs.iter().map(|job| work.feed(job, &mut feeder)).collect::<Result<_>>()?;
        let mut listed_vps = Vec::new();
        for table in self.gather(jobs, remainders)? {
            listed_vps.extend(table.rows.iter().filter_map(|row| match row {
                Row::Vp { name, .. } if name != Row::EVERY_VP => Some(name.clone()),
                _ => None,
            }));
            engine.push(table);
        }
        Ok(listed_vps)
    }
}

impl Work<'_> {
    /// Takes files until none is left, and gives each one's index and outcome.
    fn read_traces(&self, mut feeder: Feeder) -> Vec<(usize, Result<Option<Remainder>>)> {
        let mut outcomes = Vec::new();
        while !self.failed.load(Relaxed) {
            let index = self.next_job.fetch_add(1, Relaxed);
            let Some(job) = self.trace_jobs.get(index) else { break };
            outcomes.push((index, self.feed(job, &mut feeder)));
        }
        outcomes
    }

    fn feed(&self, job: &Job, feeder: &mut Feeder) -> Result<Option<Remainder>> {
        let (mut traces, mut aliases) = (0, 0);
        let outcome = run(&self.session, job, &mut |record| {
            match record {
                Record::Trace(trace) => {
                    traces += 1;
                    feeder.push(trace);
                }
                Record::Alias(alias) => {
                    aliases += 1;
                    feeder.push(alias);
                }
                Record::Route(route) => feeder.push(route),
                // A snapshot has no sessions to follow, and rows are gathered into tables.
                Record::PeerState(_) | Record::Row(_) => {}
            }
            if self.failed.load(Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        self.traces.fetch_add(traces, Relaxed);
        self.aliases.fetch_add(aliases, Relaxed);
        self.failed.fetch_or(outcome.is_err(), Relaxed);
        outcome
    }
}
