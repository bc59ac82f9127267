//! The names of the measures, which both a study's tables and the summary use.

/// The column in which a method says whether its test accepts the true value. Coverage then counts that.
pub(crate) const ACCEPTS_TRUTH: &str = "accepts_truth";

macro_rules! measures {
    ($($variant:ident $name:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Measure {
            $($variant,)*
        }

        const ALL: &[(Measure, &str)] = &[$((Measure::$variant, $name),)*];
    };
}

measures! {
    Mean "mean",
    Bias "bias",
    RelativeBias "relative_bias",
    MedianBias "median_bias",
    Sd "sd",
    Mse "mse",
    Rmse "rmse",
    MeanSe "mean_se",
    ModelSe "model_se",
    SeErrorPercent "se_error_percent",
    PrecisionGainPercent "precision_gain_percent",
    Coverage "coverage",
    CoverageUnbiased "coverage_unbiased",
    Width "width",
    Lower "lower",
    Upper "upper",
    EmptyRate "empty_rate",
    Rejection "rejection",
    SizeCorrectedPower "size_corrected_power",
    FailureRate "failure_rate",
    BoundaryRate "boundary_rate",
    Seconds "seconds",
}

impl Measure {
    pub fn name(self) -> &'static str {
        ALL[self as usize].1
    }

    pub fn names() -> impl Iterator<Item = &'static str> {
        ALL.iter().map(|&(_, name)| name)
    }

    /// Reads `coverage.basic`, a measure of one of several intervals, as coverage.
    pub fn named(name: &str) -> Option<Self> {
        let stem = name.split('.').next()?;
        ALL.iter().find(|&&(_, known)| known == stem).map(|&(measure, _)| measure)
    }

    pub fn is_rate(self) -> bool {
        use Measure::{
            BoundaryRate, Coverage, CoverageUnbiased, EmptyRate, FailureRate, Rejection, SizeCorrectedPower,
        };
        matches!(
            self,
            Coverage | CoverageUnbiased | EmptyRate | Rejection | SizeCorrectedPower | FailureRate | BoundaryRate
        )
    }
}

/// The two sides of a row such as `beta.x=0.95`, which is the test of a parameter's value.
pub(crate) fn tested(row: &str) -> Option<(&str, &str)> {
    let sides = row.rsplit_once('=');
    sides.filter(|(name, value)| value.parse::<f64>().is_ok() && !name.ends_with(['=', '<', '>', '!']))
}
