//! The names of the measures, which both a study's tables and the summary use.

/// The column in which a method says whether its test accepts the true value. Coverage then counts that.
pub(crate) const ACCEPTS_TRUTH: &str = "accepts_truth";

pub(crate) const P_VALUE: &str = "p_value";
pub(crate) const DEGREES_OF_FREEDOM: &str = "df";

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
    MedianAbsoluteError "median_absolute_error",
    Quantile "quantile",
    Difference "difference",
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

/// A measure that is computed only on request.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Further<'a> {
    MedianAbsoluteError,
    /// Of the estimates, at this probability.
    Quantile(f64),
    /// By a test of this size.
    Rejection(f64),
    /// Of this column of the method's own.
    Mean(&'a str),
}

impl<'a> Further<'a> {
    pub fn named(name: &'a str) -> Option<Self> {
        match (Measure::named(name)?, name.split_once('.').map(|(_, suffix)| suffix)) {
            (Measure::MedianAbsoluteError, None) => Some(Self::MedianAbsoluteError),
            (Measure::Quantile, Some(suffix)) => probability(suffix).map(Self::Quantile),
            (Measure::Rejection, Some(suffix)) => probability(suffix).map(Self::Rejection),
            (Measure::Mean, Some(column)) => Some(Self::Mean(column)),
            _ => None,
        }
    }
}

/// Reads `05` and `975` as decimals, and `97.5` as a percentage. A lone `5` could be either, and is neither.
fn probability(suffix: &str) -> Option<f64> {
    let text = if suffix.contains('.') { format!("{suffix}e-2") } else { format!("0.{suffix}") };
    let is_plain = suffix.len() > 1 && suffix.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    text.parse().ok().filter(|&probability| is_plain && 0.0 < probability && probability < 1.0)
}

/// `bias`, for `difference.bias` and for `bias` itself.
pub(crate) fn undifferenced(name: &str) -> &str {
    name.strip_prefix("difference.").unwrap_or(name)
}

/// The two sides of a row such as `beta.x=0.95`, which is the test of a parameter's value.
pub(crate) fn tested(row: &str) -> Option<(&str, &str)> {
    let sides = row.rsplit_once('=');
    sides.filter(|(name, value)| value.parse::<f64>().is_ok() && !name.ends_with(['=', '<', '>', '!']))
}
