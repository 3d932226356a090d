//! When an incident opens and ends, and which stream to print.

use std::time::Duration;

use bdrflow_incidents::Settings;

#[derive(clap::Args)]
#[command(next_help_heading = "Incidents")]
pub struct IncidentFlags {
    /// Resolve an incident once all has been well for this long, or longer if it has flapped. A neighbour must
    /// lack a session for as long to be unexpected
    #[arg(long, value_name = "DURATION", default_value = "5m", value_parser = humantime::parse_duration)]
    clear_after: Duration,
    /// Resolve it as retired once the link or the VP has stayed away for this long
    #[arg(long, value_name = "DURATION", default_value = "7d", value_parser = humantime::parse_duration)]
    retire_after: Duration,
    /// Take a VP to be down after this much silence, or after three of its usual pauses if that is longer
    #[arg(long, value_name = "DURATION", default_value = "10m", value_parser = humantime::parse_duration)]
    silent_after: Duration,
    #[command(flatten)]
    pub congestion: CongestionFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Incidents")]
pub struct CongestionFlags {
    /// Take a link to be congested when its far side alone stays this far above its floor
    #[arg(long, value_name = "DURATION", default_value = "7ms", value_parser = within("1ms", "10s"))]
    congestion_delay: Duration,
    /// And does so for this long. It is judged in bins of a fifth of that
    #[arg(long, value_name = "DURATION", default_value = "25m", value_parser = within("1s", "12h"))]
    congestion_after: Duration,
}

fn within(least: &'static str, most: &'static str) -> impl Fn(&str) -> Result<Duration, String> + Clone {
    move |text| {
        let [value, low, high] =
            [text, least, most].map(|of| humantime::parse_duration(of).map_err(|why| why.to_string()));
        Some(value?)
            .filter(|value| Ok(*value) >= low && Ok(*value) <= high)
            .ok_or(format!("it must be from {least} to {most}"))
    }
}

impl CongestionFlags {
    pub fn settings(&self) -> bdrflow_delay::Settings {
        bdrflow_delay::Settings { rise: self.congestion_delay, after: self.congestion_after }
    }
}

impl IncidentFlags {
    pub fn settings(&self) -> Settings {
        Settings { clear_after: self.clear_after, retire_after: self.retire_after, silent_after: self.silent_after }
    }
}

#[derive(clap::ValueEnum, Clone, Copy, PartialEq)]
pub enum Show {
    /// Every change to each VP's links
    Changes,
    /// Outages, congestion and the like, merged over the VPs
    Incidents,
}
