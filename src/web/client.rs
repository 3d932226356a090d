//! Asks a running job's API, for `explain --url` and `report --url`.

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use serde::de::DeserializeOwned;

/// Longer than the server waits for its engine.
const PATIENCE: Duration = Duration::from_secs(180);

pub fn fetch<Body: DeserializeOwned>(base: &str, path: &str, parameters: &[(&str, String)]) -> Result<Body> {
    // The page's own URL will do, whatever view it shows.
    let base = base.split(['?', '#']).next().unwrap_or_default().trim_end_matches('/');
    let url = if base.contains("://") { format!("{base}/{path}") } else { format!("http://{base}/{path}") };
    let config = ureq::Agent::config_builder().http_status_as_error(false).timeout_global(Some(PATIENCE)).build();
    let request =
        config.new_agent().get(&url).query_pairs(parameters.iter().map(|(name, value)| (*name, value.as_str())));
    let response = request
        .call()
        .with_context(|| format!("cannot reach {url}; give the http:// address of a job started with --http"))?;
    let status = response.status();
    let body = std::io::BufReader::new(response.into_body().into_reader());
    let foreign = || format!("{url} answered {status}, but not as bdrflow does; check the address");
    if status.is_success() {
        return serde_json::from_reader(body).with_context(foreign);
    }
    let failure: serde_json::Value = serde_json::from_reader(body).unwrap_or_default();
    Err(anyhow!(failure["error"].as_str().map_or_else(foreign, str::to_owned)))
}
