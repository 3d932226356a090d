//! The topics, their settings, and the settings that would harm them.

use std::pin::pin;
use std::sync::Arc;
use std::task::{self, Poll, Wake};
use std::thread::{self, Thread};
use std::time::Duration;

use rdkafka::admin::{AdminClient, AdminOptions, ConfigResource, NewTopic, ResourceSpecifier, TopicReplication};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};

use crate::bus::PATIENCE;
use crate::client::{self, Context};
use crate::{Bus, Error};

/// The expiry window that retention is sized for, unless a command is told another.
pub const DEFAULT_WINDOW: Duration = Duration::from_secs(7 * DAY);
/// Room for a router with a few hundred thousand addresses.
pub(crate) const MAX_MESSAGE_BYTES: usize = 8 << 20;
const DAY: u64 = 86_400;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Topic {
    Traces,
    Aliases,
    Routes,
    Resets,
    Tables,
    Tasks,
    Replies,
    LinkChanges,
    Links,
    Routers,
    DeadLetters,
    Progress,
}

/// How a topic forgets.
enum Kept {
    /// For three windows, so that expiry and not retention decides what is live.
    Windows,
    Days(u64),
    Compacted,
}

/// A setting that a topic is created with.
struct Setting {
    name: &'static str,
    value: String,
    /// What another value would do; none if any value is safe.
    harm: Option<&'static str>,
}

impl Topic {
    /// What the job reads.
    pub const INPUTS: [Topic; 4] = [Topic::Tables, Topic::Routes, Topic::Traces, Topic::Aliases];
    /// What the job writes.
    pub const OUTPUTS: [Topic; 5] =
        [Topic::LinkChanges, Topic::Links, Topic::Routers, Topic::DeadLetters, Topic::Progress];

    /// The name, without the prefix.
    pub fn name(self) -> &'static str {
        match self {
            Topic::Traces => "traces",
            Topic::Aliases => "aliases",
            Topic::Routes => "routes",
            Topic::Resets => "resets",
            Topic::Tables => "tables",
            Topic::Tasks => "tasks",
            Topic::Replies => "replies",
            Topic::LinkChanges => "link-changes",
            Topic::Links => "links",
            Topic::Routers => "routers",
            Topic::DeadLetters => "dead-letters",
            Topic::Progress => "progress",
        }
    }

    fn kept(self) -> Kept {
        match self {
            Topic::Traces | Topic::Aliases | Topic::Replies => Kept::Windows,
            Topic::Routes | Topic::Resets | Topic::Tables | Topic::Links | Topic::Routers | Topic::Progress => {
                Kept::Compacted
            }
            Topic::Tasks => Kept::Days(1),
            Topic::LinkChanges | Topic::DeadLetters => Kept::Days(30),
        }
    }

    /// Whether the topic is large, or has readers that want only a part. The others have one partition.
    fn is_partitioned(self) -> bool {
        matches!(
            self,
            Topic::Traces | Topic::Aliases | Topic::Routes | Topic::Tasks | Topic::Replies | Topic::LinkChanges
        )
    }

    fn settings(self, window: Duration) -> Vec<Setting> {
        let setting = |name, value: &dyn ToString, harm| Setting { name, value: value.to_string(), harm };
        let mut settings = vec![setting("max.message.bytes", &MAX_MESSAGE_BYTES, None)];
        let by_time = Some("compaction would drop records that only share a key with a later one");
        match self.kept() {
            Kept::Windows => settings.extend([
                setting("cleanup.policy", &"delete", by_time),
                setting(
                    "retention.ms",
                    &retention_ms(window),
                    Some("live measurements would be deleted before --window expires them"),
                ),
                setting("retention.bytes", &-1, Some("live measurements would be deleted to save space")),
            ]),
            Kept::Days(days) => settings.extend([
                setting("cleanup.policy", &"delete", by_time),
                setting("retention.ms", &(days * DAY * 1000), None),
            ]),
            Kept::Compacted => settings.extend([
                setting("cleanup.policy", &"compact", Some("current rows would be deleted as they age")),
                // A reader that stops at the end it saw an hour ago must not lose a row to a later one.
                setting("min.compaction.lag.ms", &3_600_000, None),
                // Only closed segments are compacted, and a restart reads all that is not.
                setting("segment.bytes", &(64 << 20), None),
                setting("segment.ms", &(DAY * 1000), None),
            ]),
        }
        if Topic::INPUTS.contains(&self) || matches!(self, Topic::Tasks | Topic::Replies) {
            let harm = matches!(self, Topic::Traces | Topic::Aliases | Topic::Routes)
                .then_some("a producer's wrong clock would go unnoticed");
            settings.push(setting("message.timestamp.type", &"LogAppendTime", harm));
        }
        settings
    }
}

/// Three windows, and at least a day, so that a short window does not leave a stopped job without its input.
fn retention_ms(window: Duration) -> i64 {
    i64::try_from(window.as_millis().saturating_mul(3)).unwrap_or(-1).max(DAY as i64 * 1000)
}

impl Setting {
    fn allows(&self, found: &str, window: Duration) -> bool {
        match self.name {
            // The job itself drops what was appended two windows ago.
            "retention.ms" => found.parse::<u128>().map_or(true, |kept| kept > window.as_millis().saturating_mul(2)),
            _ => found == self.value,
        }
    }
}

impl Bus {
    /// Creates those of `topics` that are missing, and checks the others. Their retention is not checked, since
    /// only the job knows its window.
    pub fn prepare(&self, topics: &[Topic]) -> Result<(), Error> {
        self.prepare_for(topics, None)
    }

    /// As [`prepare`](Self::prepare), with retention made and checked for `window`.
    pub fn prepare_for(&self, topics: &[Topic], window: Option<Duration>) -> Result<(), Error> {
        let admin: AdminClient<Context> = client::create(&self.settings, &[], &[])?;
        let mut missing = Vec::new();
        for &topic in topics {
            if !self.exists(topic)? {
                missing.push(topic);
            }
        }
        if !missing.is_empty() {
            self.create(&admin, &missing, window.unwrap_or(DEFAULT_WINDOW))?;
        }
        topics.iter().try_for_each(|&topic| self.check(&admin, topic, window.unwrap_or_default()))
    }

    fn create(&self, admin: &AdminClient<Context>, topics: &[Topic], window: Duration) -> Result<(), Error> {
        let replicas = self.settings.replication_factor.map_or(self.brokers.clamp(1, 3) as i32, i32::from);
        let wanted: Vec<_> = topics.iter().map(|&topic| (topic, self.name(topic), topic.settings(window))).collect();
        let requests: Vec<_> = (wanted.iter())
            .map(|(topic, name, settings)| {
                let partitions = if topic.is_partitioned() { self.settings.partitions.into() } else { 1 };
                let request = NewTopic::new(name, partitions, TopicReplication::Fixed(replicas));
                settings.iter().fold(request, |request, setting| request.set(setting.name, &setting.value))
            })
            .collect();
        let options = AdminOptions::new().request_timeout(Some(PATIENCE));
        for result in self.ask("create topics", || block_on(admin.create_topics(&requests, &options)))? {
            match result {
                Ok(name) => tracing::info!("created the topic {name}"),
                Err((_, RDKafkaErrorCode::TopicAlreadyExists)) => {}
                Err((name, code)) => return Err(Error::client(format!("create the topic {name}"), code)),
            }
        }
        Ok(())
    }

    fn check(&self, admin: &AdminClient<Context>, topic: Topic, window: Duration) -> Result<(), Error> {
        let name = self.name(topic);
        let not_yet = KafkaError::MetadataFetch(RDKafkaErrorCode::UnknownTopicOrPartition);
        let partitions =
            self.ask(&format!("find the topic {name}"), || self.try_partitions(topic)?.ok_or(not_yet.clone()))?;
        if topic == Topic::Tables && partitions != 1 {
            return Err(Error::SplitTopic { topic: name, found: partitions });
        }
        let options = AdminOptions::new().request_timeout(Some(PATIENCE));
        let described = self.ask(&format!("read the settings of {name}"), || {
            block_on(admin.describe_configs(&[ResourceSpecifier::Topic(&name)], &options))
        })?;
        let described: Option<ConfigResource> = described.into_iter().flatten().find(|found| !found.entries.is_empty());
        let Some(described) = described else {
            tracing::warn!("cannot check the settings of {name}; this needs the right to describe its configuration");
            return Ok(());
        };
        for setting in topic.settings(window) {
            if let Some(harm) = setting.harm
                && let Some(found) = described.get(setting.name).and_then(|entry| entry.value.clone())
                && !setting.allows(&found, window)
            {
                return Err(Error::HarmfulTopic {
                    topic: name,
                    setting: setting.name,
                    found,
                    wanted: setting.value,
                    harm,
                });
            }
        }
        Ok(())
    }
}

/// The admin client answers through futures, from a thread of its own.
fn block_on<T>(future: impl Future<Output = T>) -> T {
    struct Unpark(Thread);
    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }
    let waker = Arc::new(Unpark(thread::current())).into();
    let mut future = pin!(future);
    loop {
        match future.as_mut().poll(&mut task::Context::from_waker(&waker)) {
            Poll::Ready(value) => return value,
            Poll::Pending => thread::park(),
        }
    }
}
