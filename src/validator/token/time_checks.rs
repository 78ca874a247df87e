//! The checks of a token's start, expiry and lifetime. They run on every request, cached or not.

use super::claims::{OuterClaims, SignedClaims};
use super::diagnosis;
use super::error::{TokenError, TokenPart};
use super::time::{TimeClaim, ValidityWindow, format_duration, rfc3339};
use crate::validator::check_log::{CheckLog, detail, ensure};

/// The times of a signed token, and of the outer token around it if there is one.
pub(super) struct TokenTimes {
    signed: PartWindow,
    outer: Option<PartWindow>,
}

/// The validity of one of the two tokens.
#[derive(Clone, Copy)]
struct PartWindow {
    part: TokenPart,
    window: ValidityWindow,
}

impl TokenTimes {
    /// Checks that every time claim is Unix seconds or a FILETIME.
    pub(super) fn read(
        claims: &SignedClaims,
        outer: Option<&OuterClaims<'_>>,
        log: &mut impl CheckLog,
    ) -> Result<Self, TokenError> {
        let times = PartWindow::read(TokenPart::Signed, claims.nbf.as_ref(), &claims.exp).and_then(|signed| {
            let outer = outer.map(|outer| PartWindow::read(TokenPart::Outer, Some(&outer.nbf), &outer.exp));
            Ok(Self { signed, outer: outer.transpose()? })
        });
        log.record("time format", times.is_ok(), || {
            let found = match &times {
                Err(TokenError::BadTime { claim, found, .. }) => format!("{claim} {found}"),
                _ => "readable".into(),
            };
            detail(found, "Unix seconds, or a FILETIME")
        });
        times
    }

    /// When the first of the two tokens expires.
    pub(super) fn expires(&self) -> i64 {
        self.outer.map_or(i64::MAX, |outer| outer.window.expires).min(self.signed.window.expires)
    }

    /// Checks the token that expires first.
    pub(super) fn check_expiry(&self, now: i64, skew: i64, log: &mut impl CheckLog) -> Result<(), TokenError> {
        let earlier_outer = self.outer.filter(|outer| outer.window.expires < self.signed.window.expires);
        let PartWindow { part, window } = earlier_outer.unwrap_or(self.signed);
        let exp = window.expires;
        let unexpired = ensure(!window.has_expired(now, skew), || TokenError::Expired {
            part,
            exp,
            now,
            mistake: diagnosis::clock(window.not_before, exp, now),
        });
        log.check("expiry", unexpired, || {
            detail(rfc3339(exp), format!("after {}, less {} of skew", rfc3339(now), format_duration(skew)))
        })
    }

    /// Checks the token that starts last.
    pub(super) fn check_start(&self, now: i64, skew: i64, log: &mut impl CheckLog) -> Result<(), TokenError> {
        let later_outer = self.outer.filter(|outer| outer.window.not_before >= self.signed.window.not_before);
        let PartWindow { part, window } = later_outer.unwrap_or(self.signed);
        let Some(nbf) = window.not_before else {
            return Ok(());
        };
        let started = ensure(window.has_started(now, skew), || TokenError::Early {
            part,
            nbf,
            now,
            mistake: diagnosis::clock(Some(nbf), window.expires, now),
        });
        log.check("start", started, || {
            detail(rfc3339(nbf), format!("before {}, plus {} of skew", rfc3339(now), format_duration(skew)))
        })
    }

    /// Checks that the signed token has at most `max` seconds left.
    /// The outer token does not count, since whoever holds the actor can write a new one.
    pub(super) fn check_lifetime(&self, now: i64, max: i64, log: &mut impl CheckLog) -> Result<(), TokenError> {
        let left = self.signed.window.expires.saturating_sub(now);
        let short_enough = ensure(left <= max, || TokenError::Lifetime { left, max });
        log.check("lifetime", short_enough, || {
            detail(format!("{} left", format_duration(left)), format!("at most {}", format_duration(max)))
        })
    }
}

impl PartWindow {
    fn read(part: TokenPart, nbf: Option<&TimeClaim>, exp: &TimeClaim) -> Result<Self, TokenError> {
        let seconds = |claim, time: &TimeClaim| match time {
            TimeClaim::Seconds(seconds) => Ok(*seconds),
            TimeClaim::Unreadable(found) => Err(TokenError::BadTime { part, claim, found: found.clone() }),
        };
        let not_before = nbf.map(|nbf| seconds("nbf", nbf)).transpose()?;
        let expires = seconds("exp", exp)?;
        Ok(Self { part, window: ValidityWindow { not_before, expires } })
    }
}
