//! Keeps a monitor's tables current: it fetches the public ones, and reads the operator's files again when they change.
//!
//! Whatever fails, the tables in force stay.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;
use std::thread;
use std::time::{Duration, SystemTime};

use anyhow::{Result, bail, ensure};
use bdrflow_bus::{Bus, Error};
use bdrflow_download::Folder;
use bdrflow_routes::Shortfall;
use bdrflow_schemas::{Table, TableKind};

use super::Args;
use crate::commands::publish::{Offer, PATIENCE};
use crate::commands::tables::SourceFlags;
use crate::day;
use crate::inputs::{InputFlags, Source};

/// The name of the tables that hold just what the monitor's flags give. Those of `publish` add to them.
pub const OWN_TABLES: &str = "monitor";
const OWN_KINDS: [TableKind; 5] = {
    use TableKind::*;
    [Aliases, Hints, Interfaces, Sessions, Overrides]
};
const LOOK_INTERVAL: Duration = Duration::from_secs(2);
const LONGEST_RETRY: Duration = Duration::from_secs(3600);

/// Each file, with its size and the time that it was written.
type Stamps = Vec<(PathBuf, u64, Option<SystemTime>)>;

pub struct Keeper {
    bus: Bus,
    inputs: InputFlags,
    grace: Duration,
    /// None if public tables were given.
    fetching: Option<Fetching>,
    /// Of the files as they were last read.
    read: Stamps,
}

struct Fetching {
    source: SourceFlags,
    folder: PathBuf,
    interval: Duration,
    due: SystemTime,
}

impl Keeper {
    /// Returns once there are prefixes to plan from, or routers to wait for.
    pub fn start(bus: &Bus, args: &Args) -> Result<Keeper> {
        let fetching = (!args.inputs.has_public_table()).then(|| {
            let folder = args.state.join("tables");
            // Only a download that succeeds leaves its mark.
            let fetched = fs::metadata(folder.with_extension("fetched")).and_then(|mark| mark.modified());
            let due = fetched
                .ok()
                .filter(|time| *time <= SystemTime::now())
                .and_then(|time| time.checked_add(args.refresh_every));
            Fetching {
                source: args.source.clone(),
                folder,
                interval: args.refresh_every,
                due: due.unwrap_or_else(SystemTime::now),
            }
        });
        let mut keeper =
            Keeper { bus: bus.clone(), inputs: args.inputs.clone(), grace: args.grace, fetching, read: Vec::new() };
        // A mistyped name is an error, whatever is in force.
        keeper.read = keeper.stamps()?;
        if keeper.has_origins()? {
            keeper.load().unwrap_or_else(|error| tracing::error!("{error:#}; the tables in force stay"));
            return Ok(keeper);
        }
        match keeper.fetch() {
            Err(error) if args.bmp.is_some() => tracing::error!("{error:#}; going on with the routers' routes alone"),
            Err(error) => return Err(error.context("there are no tables; give --mirror, or --tables DIR")),
            Ok(()) => {}
        }
        keeper.load()?;
        ensure!(
            args.bmp.is_some() || keeper.has_origins()?,
            "no table says which AS announces each address; give --prefixes too, or no public table so that all are fetched"
        );
        Ok(keeper)
    }

    pub fn keep_current(mut self) -> Result<()> {
        let (mut last_look, mut is_unwritten) = (self.read.clone(), false);
        loop {
            thread::sleep(LOOK_INTERVAL);
            let mut has_news = false;
            if self.fetching.as_ref().is_some_and(|fetching| fetching.due <= SystemTime::now()) {
                has_news =
                    self.fetch().inspect_err(|error| tracing::warn!("{error:#}; the tables in force stay")).is_ok();
            }
            // A file that is being written is left until it has stayed the same from one look to the next.
            let look = self.stamps().unwrap_or_default();
            if std::mem::replace(&mut last_look, look.clone()) == look && look != self.read {
                (self.read, has_news) = (look, true);
            }
            if has_news || is_unwritten {
                let outcome = self.load().inspect_err(|error| tracing::error!("{error:#}; the tables in force stay"));
                // The disk was full for a minute. Any other failure lasts until a file changes.
                is_unwritten =
                    outcome.is_err_and(|error| matches!(error.downcast_ref(), Some(Error::Unacknowledged { .. })));
            }
        }
    }

    fn has_origins(&self) -> Result<bool> {
        if !self.bus.tables(&[TableKind::Prefixes])?.is_empty() {
            return Ok(true);
        }
        let mut has_routes = false;
        self.bus.read_routes(|route| has_routes |= route.path.is_some())?;
        Ok(has_routes)
    }

    fn stamps(&self) -> Result<Stamps> {
        let paths = TableKind::ALL.into_iter().flat_map(|kind| self.inputs.paths(kind)).chain(&self.inputs.tables);
        let stamp = |source: Source| {
            (source.path().to_owned(), source.bytes, source.path().metadata().and_then(|file| file.modified()).ok())
        };
        Ok(Source::find(&Vec::from_iter(paths.cloned()))?.into_iter().map(stamp).collect())
    }

    fn fetch(&mut self) -> Result<()> {
        let Some(Fetching { source, folder, interval, due }) = &mut self.fetching else { return Ok(()) };
        let after = |pause| SystemTime::now().checked_add(pause).unwrap_or(SystemTime::now() + LONGEST_RETRY);
        *due = after(LONGEST_RETRY.min(*interval));
        let every = humantime::format_duration(*interval);
        tracing::info!(
            "no public table was given, so today's are fetched into {}, and again every {every}",
            folder.display()
        );
        source.download(day::today(), &Folder::at(folder)?)?;
        fs::write(folder.with_extension("fetched"), day::today().to_string())?;
        *due = after(*interval);
        Ok(())
    }

    /// Writes the tables that differ from those in force. A fault in the operator's lists does not hold up the downloads.
    fn load(&self) -> Result<()> {
        let outcome = self.refuse_empty_files().and_then(|()| self.load_from(self.inputs.clone(), &OWN_KINDS));
        if outcome.is_err() && self.fetching.is_some() {
            let mut inputs = self.inputs.clone();
            let InputFlags { aliases, hints, interfaces, sessions, overrides, .. } = &mut inputs;
            [aliases, hints, interfaces, sessions, overrides].into_iter().for_each(Vec::clear);
            self.load_from(inputs, &[])?;
        }
        outcome
    }

    /// A command that fails leaves one behind, in place of one router's list.
    fn refuse_empty_files(&self) -> Result<()> {
        let InputFlags { interfaces, sessions, tables, force, .. } = &self.inputs;
        let files = Source::find(&[&interfaces[..], sessions, tables].concat())?;
        match files.iter().find(|file| file.bytes == 0 && !force) {
            Some(empty) => bail!("{}: the file is empty; write it again, or remove it", empty.path().display()),
            None => Ok(()),
        }
    }

    fn load_from(&self, mut inputs: InputFlags, own_kinds: &[TableKind]) -> Result<()> {
        let fetched = self.fetching.iter().map(|fetching| fetching.folder.clone());
        inputs.tables.extend(fetched.filter(|folder| folder.with_extension("fetched").exists()));
        inputs.sort_tables()?;
        let mut offer = Offer::read(&inputs)?;
        // The prober names its network itself.
        offer.take_network(&inputs.vp_asn);

        let stored = self.bus.tables(&TableKind::ALL)?;
        let held = |table: &Table| {
            let tables = stored.iter().map(|stored| &stored.table);
            let same = tables.filter(|held| (held.kind, &held.name) == (table.kind, &table.name));
            BTreeSet::from_iter(same.flat_map(|held| &held.rows))
        };
        let mut own = Vec::new();
        for &kind in own_kinds {
            let rows = offer.tables.extract_if(.., |given| given.kind == kind).flat_map(|given| given.rows).collect();
            let table = Table { kind, name: OWN_TABLES.to_owned(), rows };
            let is_judged =
                matches!(kind, TableKind::Interfaces | TableKind::Sessions) && !inputs.paths(kind).is_empty();
            if let Some(shortfall) =
                Shortfall::of(&BTreeSet::from_iter(&table.rows), &held(&table)).filter(|_| is_judged)
            {
                ensure!(
                    inputs.force,
                    "--{}: its rows {shortfall}; if that is right, start once with --force",
                    kind.name()
                );
            }
            own.push(table);
        }
        let differs = |table: &Table| held(table) != BTreeSet::from_iter(&table.rows);
        own.retain(differs);
        offer.tables.retain(differs);
        drop(stored);

        let mut producer = self.bus.producer(PATIENCE)?;
        producer.tables(&own)?;
        if let (_, Some(mut routes)) = offer.send(&self.bus, &mut producer, self.grace, false)? {
            routes.finish(&mut producer)?;
        }
        Ok(())
    }
}
