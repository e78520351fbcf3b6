//! One measured number, and the budget that a release must keep it in.

/// The bound on a figure.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Budget {
    AtMost(f64),
    AtLeast(f64),
}

/// A measured number. One without a budget is only reported.
#[derive(Clone, Debug)]
pub(crate) struct Figure {
    pub(crate) name: String,
    pub(crate) value: f64,
    pub(crate) unit: &'static str,
    budget: Option<Budget>,
}

impl Figure {
    pub(crate) fn new(name: impl Into<String>, value: f64, unit: &'static str) -> Self {
        Self { name: name.into(), value, unit, budget: None }
    }

    pub(crate) fn at_most(self, limit: f64) -> Self {
        Self { budget: Some(Budget::AtMost(limit)), ..self }
    }

    pub(crate) fn at_least(self, limit: f64) -> Self {
        Self { budget: Some(Budget::AtLeast(limit)), ..self }
    }

    /// A value that is not a number misses every budget.
    pub(crate) fn is_missed(&self) -> bool {
        let kept = match self.budget {
            None => true,
            Some(Budget::AtMost(limit)) => self.value <= limit,
            Some(Budget::AtLeast(limit)) => self.value >= limit,
        };
        !kept
    }
}

impl std::fmt::Display for Figure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let decimals = if self.value.abs() >= 100.0 || self.value.fract() == 0.0 { 0 } else { 2 };
        write!(f, "{:<66} {:>9.decimals$} {:<10}", self.name, self.value, self.unit)?;
        let verdict = if self.is_missed() { "MISSED" } else { "ok" };
        match self.budget {
            None => Ok(()),
            Some(Budget::AtMost(limit)) => write!(f, " {verdict}: at most {limit}"),
            Some(Budget::AtLeast(limit)) => write!(f, " {verdict}: at least {limit}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_figure_past_its_budget_or_unmeasured_is_missed() {
        assert!(!Figure::new("", 0.5, "").at_most(0.5).is_missed());
        assert!(Figure::new("", 0.51, "").at_most(0.5).is_missed());
        assert!(Figure::new("", 4.9, "").at_least(5.0).is_missed());
        assert!(Figure::new("", f64::NAN, "").at_least(5.0).is_missed());
    }
}
