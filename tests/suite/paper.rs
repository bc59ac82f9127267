//! What a paper takes from a run: labelled floats, mathematics, short names and PDF figures.

use std::io::Read;

use crate::common::Sandbox;

const STUDY: &str = r#"
title = 'Bias of \(\hat\beta_{2SLS}\) at $5'
replications = 20
truth = { "beta.x" = 1 }
labels = { "beta.x" = '\(\beta_1^*\)', A = "κ_T", B = '\(\input{x}\)', observations = "样本" }
dgp = { kind = "table", observations = 50, columns = { x = "normal(0, 1)", y = "x + normal(0, 1)" } }
model = { outcome = "y" }
method.A = { kind = "ols", linear = ["1", "x"] }
method.B = { kind = "ols", linear = ["x"] }
sweep.dgp.observations = [20, 40]
"#;

#[test]
fn only_the_explicit_form_is_mathematics_and_floats_have_labels() {
    let tables = "[[table]]\nlabel = 'tab:main'\nsplit = 'method'\n[[table]]\n";
    let sandbox = Sandbox::with_study(&format!("{STUDY}{tables}"));
    let (printed, _) = sandbox.ok("run study.toml --out run");
    let latex = sandbox.read("run/tables.tex");
    for part in [r"Bias of $\hat{\beta }_{{2SLS}}$ at $\$$5", r"$\beta _{1}^{*}$", r"$\kappa_{T}$", r"\label{tab:main}"]
    {
        assert!(latex.contains(part), "{part}\n{latex}");
    }
    assert!(latex.contains(r"\label{tab:main-2}") && latex.contains(r"\label{tab:bias-of-beta-2sls-at-5}"), "{latex}");
    assert!(!latex.contains(r"\input{x}"));
    assert!(printed.contains("Bias of β̂") && printed.contains("β₁") && printed.contains("is not a known command"));
    assert!(sandbox.read("run/report.html").contains("κ<sub>T</sub>"));
    sandbox.write("bad.toml", format!("{STUDY}[[table]]\nlabel = 'a}}b'"));
    sandbox.refused("check bad.toml", &["cannot be a LaTeX label"]);
}

#[test]
fn tested_values_print_short_and_stay_apart() {
    let sandbox = Sandbox::with_study(
        "dgp = { kind = 'table', observations = 50, columns.y = 'normal(0, 1)' }\n\
         [method.A]\nkind = 'mcmi'\nmoments = 'formulas'\ninequalities = 'y - theta'\nresamples = 100\n\
         test.theta = ['0.1 + 0.2', '1 / 3', 0.3333]",
    );
    let (printed, _) = sandbox.ok("run study.toml --reps 2 --out run");
    for name in ["theta=0.3 ", "theta=0.33333 ", "theta=0.3333 "] {
        assert!(printed.contains(name), "{printed}");
    }
    assert!(!sandbox.read("run/report.html").contains("=0.30000000000000004"));
    assert!(sandbox.read("run/summary.csv").contains("theta=0.30000000000000004"));
}

/// What is drawn on the one page of a PDF file.
fn content(sandbox: &Sandbox, name: &str) -> String {
    let file = std::fs::read(sandbox.path(name)).unwrap();
    let start = file.windows(7).position(|part| part == b"stream\n").unwrap() + 7;
    let mut bytes = Vec::new();
    flate2::read::ZlibDecoder::new(&file[start..]).read_to_end(&mut bytes).unwrap();
    String::from_utf8_lossy(&bytes).into_owned()
}

#[test]
fn figures_come_as_pdf_with_or_without_their_titles() {
    let sandbox = Sandbox::with_study(STUDY);
    let name = "run/figures/1-mean-against";
    sandbox.ok("run study.toml --out run");
    assert!(content(&sandbox, &format!("{name}.pdf")).contains("(mean against "));
    sandbox.ok("run study.toml --set figure_titles=false --out run");
    let drawn = content(&sandbox, &format!("{name}.pdf"));
    assert!(!drawn.contains("against") && drawn.contains("/Symbol") && drawn.contains("Monte Carlo"));
    assert!(!sandbox.read(&format!("{name}.svg")).contains("against"));
    sandbox.write("run/figures/1-mine.pdf", "%PDF-1.4");
    sandbox.ok("run study.toml --set figure=[] --out run");
    assert_eq!(sandbox.path("run/figures").read_dir().unwrap().count(), 1);
}

/// `script` gives the command a terminal.
#[test]
#[cfg(target_os = "linux")]
fn a_table_fits_the_terminal_and_its_wide_characters_line_up() {
    use unicode_width::UnicodeWidthStr;
    let sandbox = Sandbox::with_study(STUDY);
    sandbox.ok("run study.toml --out run");
    let command = format!("stty cols 70 rows 24; '{}' report run 2>/dev/null", env!("CARGO_BIN_EXE_simetrics"));
    let mut script = std::process::Command::new("script");
    script.args(["-qec", &command, "/dev/null"]).current_dir(sandbox.path("")).env_remove("COLUMNS");
    let Ok(output) = script.output() else { return eprintln!("skipped: there is no `script`") };
    let printed = String::from_utf8(output.stdout).unwrap();
    assert!(printed.lines().all(|line| line.trim_end().width() <= 70), "{printed}");
    let lines: Vec<&str> = printed.lines().map(str::trim_end).collect();
    let headers: Vec<usize> = (0..lines.len()).filter(|&i| lines[i].starts_with("样本")).collect();
    assert!(headers.len() > 1 && printed.contains("coverage"), "{printed}");
    assert!(headers.iter().all(|&i| lines[i].width() == lines[i + 1].width()), "{printed}");
}
