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
    /// At an address where the user has logged in before, only their own name's failures from
    /// there count.
    pub fn judge_login(&self, earlier: &[EarlierAttempt], is_known_address: bool) -> Throttle {
        let attempts = || earlier.iter().copied();

        let same_both = attempts().filter(|attempt| attempt.same_name && attempt.same_address);
        let by_name_and_address = self.judge(self.per_name_and_address, same_both);
        if is_known_address {
            return by_name_and_address;
        }

        let same_address = attempts().filter(|attempt| attempt.same_address);
        let by_address = self.judge(self.per_address, same_address);

        let same_name = attempts().filter(|attempt| attempt.same_name);
        let by_name = self.judge(self.per_name, same_name);

        // The strictest decides.
        by_name_and_address.max(by_address).max(by_name)
    }

    /// Judges an attempt by one limit. `earlier` are the attempts that count towards it.
    pub fn judge(
        &self,
        limit: usize,
        earlier: impl IntoIterator<Item = EarlierAttempt>,
    ) -> Throttle {
        if limit == 0 {
            return Throttle::Go;
        }

        let (pending, mut failed): (Vec<_>, Vec<_>) =
            earlier.into_iter().partition(|attempt| attempt.is_pending);

        // The newest first. Once the one at the limit leaves the window, there is room again.
        failed.sort_by_key(|attempt| attempt.age);
        if let Some(at_the_limit) = failed.get(limit - 1) {
            return Throttle::RefuseFor(self.window.saturating_sub(at_the_limit.age));
        }

        if failed.len() + pending.len() >= limit {
            return Throttle::Wait;
        }
        Throttle::Go
    }
}

/// What counts as one address. One IPv6 customer has a whole /64.
pub fn throttled_address(address: Option<IpAddr>) -> String {
    let Some(address) = address else {
        return "unknown".to_owned();
    };

    match address.to_canonical() {
        IpAddr::V4(address) => address.to_string(),
        IpAddr::V6(address) => {
            let host_bits = u128::from(u64::MAX);
            let network = Ipv6Addr::from_bits(address.to_bits() & !host_bits);
            format!("{network}/64")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FAILED: EarlierAttempt = EarlierAttempt {
        age: Duration::ZERO,
        is_pending: false,
        same_name: true,
        same_address: true,
    };
    const PENDING: EarlierAttempt = EarlierAttempt {
        is_pending: true,
        ..FAILED
    };
    const FROM_ELSEWHERE: EarlierAttempt = EarlierAttempt {
        same_address: false,
        ..FAILED
    };
    const FOR_ANOTHER_NAME: EarlierAttempt = EarlierAttempt {
        same_name: false,
        ..FAILED
    };

    /// One in each of the last `count` seconds.
    fn attempts(count: u64, kind: EarlierAttempt) -> Vec<EarlierAttempt> {
        (1..=count)
            .map(Duration::from_secs)
            .map(|age| EarlierAttempt { age, ..kind })
            .collect()
    }

    fn judge_at_known_address(failed: u64, pending: u64) -> Throttle {
        let earlier = [attempts(failed, FAILED), attempts(pending, PENDING)].concat();
        ThrottleLimits::default().judge_login(&earlier, true)
    }

    /// Enough to reach the limit per name, and enough to reach the limit per address.
    fn floods() -> [Vec<EarlierAttempt>; 2] {
        [
            attempts(100, FROM_ELSEWHERE),
            attempts(100, FOR_ANOTHER_NAME),
        ]
    }

    #[test]
    fn nine_failures_leave_room_for_an_attempt() {
        assert_eq!(judge_at_known_address(9, 0), Throttle::Go);
    }

    #[test]
    fn an_attempt_waits_for_those_that_could_reach_the_limit() {
        assert_eq!(judge_at_known_address(9, 1), Throttle::Wait);
        assert_eq!(judge_at_known_address(0, 10), Throttle::Wait);
    }

    #[test]
    fn the_tenth_failure_refuses_until_it_leaves_the_window() {
        let refusal = Throttle::RefuseFor(Duration::from_secs(890));

        assert_eq!(judge_at_known_address(10, 0), refusal);
        assert_eq!(judge_at_known_address(12, 3), refusal);
    }

    #[test]
    fn the_wider_limits_refuse_an_unknown_address() {
        for earlier in floods() {
            let throttle = ThrottleLimits::default().judge_login(&earlier, false);
            assert!(matches!(throttle, Throttle::RefuseFor(_)));
        }
    }

    #[test]
    fn the_wider_limits_spare_a_known_address() {
        for earlier in floods() {
            let throttle = ThrottleLimits::default().judge_login(&earlier, true);
            assert_eq!(throttle, Throttle::Go);
        }
    }

    #[test]
    fn a_limit_of_zero_is_no_limit() {
        let limits = ThrottleLimits {
            per_name: 0,
            per_address: 0,
            ..Default::default()
        };

        for earlier in floods() {
            assert_eq!(limits.judge_login(&earlier, false), Throttle::Go);
        }
    }
}
