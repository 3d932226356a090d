//! AS numbers, instants and address classes.

use std::fmt;
use std::net::IpAddr;
use std::ops::{Add, Sub};
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// An autonomous system number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Asn(pub u32);

impl Asn {
    /// Whether it is for private use (RFC 6996). The numbers for documentation are not.
    pub fn is_private(self) -> bool {
        matches!(self.0, 64_512..=65_534 | 4_200_000_000..=4_294_967_294)
    }

    /// Whether it names no network: AS0 (RFC 7607), the placeholder AS23456 (RFC 6793), or a last number (RFC 7300).
    pub fn is_reserved(self) -> bool {
        matches!(self.0, 0 | 23_456 | 65_535 | u32::MAX)
    }
}

impl fmt::Display for Asn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for Asn {
    type Err = String;

    /// Accepts `64500`, `AS64500` and the dotted `1.10` of RFC 5396.
    fn from_str(text: &str) -> Result<Self, String> {
        let digits = match text.get(..2) {
            Some(start) if start.eq_ignore_ascii_case("as") => &text[2..],
            _ => text,
        };
        let number = match digits.split_once('.') {
            Some((high, low)) => high
                .parse::<u16>()
                .and_then(|high| low.parse::<u16>().map(|low| u32::from(high) << 16 | u32::from(low))),
            None => digits.parse(),
        };
        number.map(Asn).map_err(|_| format!("{text:?} is not an AS number; write it as 64500, AS64500 or 1.10"))
    }
}

/// Microseconds since the Unix epoch. In JSON it is a number of seconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(pub i64);

const MICROS_PER_SECOND: i64 = 1_000_000;

impl Time {
    pub fn from_secs(seconds: i64) -> Self {
        Time(seconds.saturating_mul(MICROS_PER_SECOND))
    }

    /// Whole seconds since the epoch, rounded down.
    pub fn secs(self) -> i64 {
        self.0.div_euclid(MICROS_PER_SECOND)
    }

    /// The time from `earlier` to `self`; zero if `earlier` is later.
    pub fn since(self, earlier: Time) -> Duration {
        Duration::from_micros(u64::try_from(self.0.saturating_sub(earlier.0)).unwrap_or(0))
    }
}

fn micros(duration: Duration) -> i64 {
    i64::try_from(duration.as_micros()).unwrap_or(i64::MAX)
}

impl Add<Duration> for Time {
    type Output = Time;
    fn add(self, duration: Duration) -> Time {
        Time(self.0.saturating_add(micros(duration)))
    }
}

impl Sub<Duration> for Time {
    type Output = Time;
    fn sub(self, duration: Duration) -> Time {
        Time(self.0.saturating_sub(micros(duration)))
    }
}

impl From<std::time::SystemTime> for Time {
    fn from(time: std::time::SystemTime) -> Self {
        Time::default() + time.duration_since(std::time::UNIX_EPOCH).unwrap_or_default()
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if !serializer.is_human_readable() {
            serializer.serialize_i64(self.0)
        } else if self.0 % MICROS_PER_SECOND == 0 {
            serializer.serialize_i64(self.secs())
        } else {
            serializer.serialize_f64(self.0 as f64 / MICROS_PER_SECOND as f64)
        }
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            f64::deserialize(deserializer).map(|seconds| Time((seconds * MICROS_PER_SECOND as f64).round() as i64))
        } else {
            i64::deserialize(deserializer).map(Time)
        }
    }
}

/// Whether an address names one interface in the whole Internet.
///
/// Private, shared, loopback, link-local, benchmarking and multicast space does not. Documentation prefixes do, so
/// that examples written with them work; a prober has to refuse those by itself.
#[inline]
pub fn is_public(addr: IpAddr) -> bool {
    match addr.to_canonical() {
        IpAddr::V4(addr) => !matches!(
            addr.octets(),
            [0 | 10 | 127 | 224.., ..]
                | [100, 64..=127, ..]
                | [169, 254, ..]
                | [172, 16..=31, ..]
                | [192, 168, ..]
                | [192, 0, 0, _]
                | [198, 18..=19, ..]
        ),
        IpAddr::V6(addr) => addr.segments()[0] >> 13 == 1,
    }
}

/// The addresses that could be at the other end of its point-to-point link: in a /30 or /126, if it can be in one, and
/// then in a /31 or /127.
pub fn link_mates(addr: IpAddr) -> impl DoubleEndedIterator<Item = IpAddr> {
    let flipped = move |bits: u8| match addr {
        IpAddr::V4(addr) => IpAddr::V4((addr.to_bits() ^ u32::from(bits)).into()),
        IpAddr::V6(addr) => IpAddr::V6((addr.to_bits() ^ u128::from(bits)).into()),
    };
    let is_in_the_middle = (flipped(1) < addr) != (flipped(2) < addr);
    is_in_the_middle.then(|| flipped(3)).into_iter().chain([flipped(1)])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn as_numbers_parse_in_every_spelling() {
        for (text, number) in [("64500", 64500), ("AS64500", 64500), ("as7", 7), ("1.10", 65546)] {
            assert_eq!(text.parse(), Ok(Asn(number)));
        }
        for text in ["", "AS", "4294967296", "1.65536", "é1", "aé"] {
            assert!(text.parse::<Asn>().is_err(), "{text}");
        }
    }

    #[test]
    fn time_is_seconds_in_json() {
        for (time, json) in [(Time(5_000_000), "5"), (Time(1_700_000_000_250_001), "1700000000.250001")] {
            assert_eq!(serde_json::to_string(&time).unwrap(), json);
            assert_eq!(serde_json::from_str::<Time>(json).unwrap(), time);
        }
    }

    #[test]
    fn reusable_addresses_are_not_public() {
        for addr in ["10.0.0.1", "100.64.0.1", "172.31.9.9", "224.0.0.1", "fe80::1", "fd00::1", "::ffff:10.0.0.1"] {
            assert!(!is_public(addr.parse().unwrap()), "{addr}");
        }
        for addr in ["172.32.0.1", "100.128.0.1", "192.0.2.1", "2001:db8::1"] {
            assert!(is_public(addr.parse().unwrap()), "{addr}");
        }
    }
}
