//! How many attempts are too many.

use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

/// A limit of 0 is no limit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ThrottleLimits {
    pub window: Duration,
    /// Failed logins.
    pub per_name_and_address: usize,
    pub per_address: usize,
    pub per_name: usize,
    pub signups_per_address: usize,
    pub wrong_master_secrets_per_address: usize,
}

impl Default for ThrottleLimits {
    fn default() -> Self {
        Self {
            window: Duration::from_secs(15 * 60),
            per_name_and_address: 10,
            per_address: 100,
            per_name: 100,
            signups_per_address: 100,
            wrong_master_secrets_per_address: 50,
        }
    }
}

/// An earlier attempt within the window, as it relates to the present one.
#[derive(Debug, Clone, Copy)]
pub struct EarlierAttempt {
    pub age: Duration,
    /// Its password is still being checked.
    pub is_pending: bool,
    pub same_name: bool,
    pub same_address: bool,
}

/// From the mildest to the strictest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Throttle {
    Go,
    /// If the attempts in flight fail, this one would be past a limit.
    Wait,
    RefuseFor(Duration),
}

impl ThrottleLimits {
    /// At an address where the user has logged in before, only their own name's failures from there count.
    pub fn judge_login(&self, earlier: &[EarlierAttempt], is_known_address: bool) -> Throttle {
        let within = |limit, counts: fn(&EarlierAttempt) -> bool| {
            self.judge(limit, earlier.iter().copied().filter(counts))
        };
        let own = within(self.per_name_and_address, |attempt| {
            attempt.same_name && attempt.same_address
        });
        if is_known_address {
            return own;
        }
        own.max(within(self.per_address, |attempt| attempt.same_address))
            .max(within(self.per_name, |attempt| attempt.same_name))
    }

    pub fn judge(
        &self,
        limit: usize,
        earlier: impl IntoIterator<Item = EarlierAttempt>,
    ) -> Throttle {
        let (pending, mut failed): (Vec<_>, Vec<_>) =
            earlier.into_iter().partition(|attempt| attempt.is_pending);
        failed.sort_by_key(|attempt| attempt.age);
        match limit.checked_sub(1).map(|last| failed.get(last)) {
            Some(Some(last_that_counts)) => {
                Throttle::RefuseFor(self.window.saturating_sub(last_that_counts.age))
            }
            Some(None) if failed.len() + pending.len() >= limit => Throttle::Wait,
            _ => Throttle::Go,
        }
    }
}

/// What counts as one address. One IPv6 customer has a whole /64.
pub fn throttled_address(address: Option<IpAddr>) -> String {
    match address.map(|address| address.to_canonical()) {
        Some(IpAddr::V6(address)) => {
            format!(
                "{}/64",
                Ipv6Addr::from_bits(address.to_bits() & !u128::from(u64::MAX))
            )
        }
        Some(address) => address.to_string(),
        None => "unknown".to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn attempts(
        count: u64,
        is_pending: bool,
        same_name: bool,
        same_address: bool,
    ) -> Vec<EarlierAttempt> {
        (1..=count)
            .map(|age| EarlierAttempt {
                age: Duration::from_secs(age),
                is_pending,
                same_name,
                same_address,
            })
            .collect()
    }

    #[test]
    fn the_tenth_failure_refuses_until_it_leaves_the_window() {
        let judge = |failed, pending| {
            ThrottleLimits::default().judge_login(
                &[
                    attempts(failed, false, true, true),
                    attempts(pending, true, true, true),
                ]
                .concat(),
                true,
            )
        };
        assert_eq!(
            [judge(9, 0), judge(9, 1), judge(0, 10)],
            [Throttle::Go, Throttle::Wait, Throttle::Wait]
        );
        assert_eq!(
            [judge(10, 0), judge(12, 3)],
            [Throttle::RefuseFor(Duration::from_secs(890)); 2]
        );
    }

    #[test]
    fn the_wider_limits_spare_a_known_address() {
        for earlier in [
            attempts(100, false, true, false),
            attempts(100, false, false, true),
        ] {
            assert!(matches!(
                ThrottleLimits::default().judge_login(&earlier, false),
                Throttle::RefuseFor(_)
            ));
            assert_eq!(
                ThrottleLimits::default().judge_login(&earlier, true),
                Throttle::Go
            );
            assert_eq!(
                ThrottleLimits {
                    per_name: 0,
                    per_address: 0,
                    ..Default::default()
                }
                .judge_login(&earlier, false),
                Throttle::Go
            );
        }
    }
}
