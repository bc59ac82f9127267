//! Tables, figures and the report, through the command.

use crate::common::{Sandbox, find, number};

const AWKWARD: &str = include_str!("../studies/awkward.toml");
const LOGIT: &str = include_str!("../studies/logit.toml");

fn figures(sandbox: &Sandbox) -> Vec<String> {
    let entries = std::fs::read_dir(sandbox.path("out/figures")).unwrap();
    let mut names: Vec<String> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.retain(|name| name.ends_with(".svg"));
    names.sort();
    names
}

#[test]
fn users_text_stays_text_in_every_format() {
    let sandbox = Sandbox::with_study(AWKWARD);
    let (printed, _) = sandbox.ok("run study.toml --out out");
    let files = figures(&sandbox);
    assert_eq!(files.len(), 6);
    assert_eq!(files[0], "1-coverage-text-script-alert-2-script.svg");
    let svgs = files.iter().map(|file| sandbox.read(&format!("out/figures/{file}")));
    for text in svgs.chain([printed, sandbox.read("out/report.html"), sandbox.read("out/tables.md")]) {
        assert!(!["<script", "<img", "<b>", "\u{1b}"].iter().any(|markup| text.contains(markup)), "{text}");
    }
    assert!(sandbox.read("out/report.html").contains("<h1>&lt;script&gt;alert(1)&lt;/script&gt; &amp; "));
    assert!(!sandbox.read("out/tables.tex").contains(r"\input{x}"));
    for file in ["replications", "summary", "timings"] {
        let rows = sandbox.csv(&format!("out/{file}.csv"));
        for (column, cell) in [("method", "'=OLS(<b>)"), ("design", "'@low's"), ("design", "-1")] {
            assert!(rows.iter().any(|row| row[column] == cell), "{file}: {cell}");
        }
    }
}

#[test]
fn each_format_shows_the_figures_of_the_summary_in_their_places() {
    let table = "[[table]]\nrows = 'noise'\ncolumns = ['parameter', 'measure']\ndigits = 3\n\
                 only = { measure = ['sd', 'rmse'], parameter = ['beta.x', 'beta.1'] }\n";
    let sandbox = Sandbox::with_study(&format!("{LOGIT}{table}"));
    sandbox.ok("run study.toml --out out");
    let summary = sandbox.csv("out/summary.csv");
    let cells = |pattern: &str| -> Vec<String> {
        let cell = |(parameter, measure)| {
            let row = find(&summary, &[("noise", "1"), ("parameter", parameter), ("measure", measure)]);
            let [value, mcse] = ["value", "mcse"].map(|column| format!("{:.3}", number(row, column)));
            pattern.replace("VALUE", &value).replace("MCSE", &mcse)
        };
        [("beta.x", "sd"), ("beta.x", "rmse"), ("beta.1", "sd"), ("beta.1", "rmse")].map(cell).into()
    };
    assert!(sandbox.read("out/tables.md").contains(&format!("| 1     | {} |", cells("VALUE (MCSE)").join(" | "))));
    let latex = sandbox.read("out/tables.tex");
    assert!(latex.contains(&format!("\n1 & {} \\\\", cells("VALUE & (MCSE)").join(" & "))));
    assert!(latex.contains(r"\multicolumn{4}{c}{beta.x} & \multicolumn{4}{c}{beta.1} \\ \cmidrule(lr){2-5}"));
    assert!(sandbox.read("out/report.html").contains(&cells("<td>VALUE</td><td class=\"aside\">(MCSE)</td>").concat()));
}

#[test]
fn outputs_follow_from_the_manifest_and_the_journal_alone() {
    let sandbox = Sandbox::with_study(AWKWARD);
    sandbox.ok("run study.toml --reps 10 --out out");
    std::fs::create_dir(sandbox.path("copy")).unwrap();
    for file in ["manifest.json", "journal.log"] {
        sandbox.write(&format!("copy/{file}"), sandbox.read(&format!("out/{file}")));
    }
    sandbox.ok("report copy");
    for file in ["replications.csv", "tables.md", "tables.tex", "report.html"] {
        assert!(sandbox.read(&format!("out/{file}")) == sandbox.read(&format!("copy/{file}")), "{file}");
    }
}

#[test]
fn the_command_beside_a_failure_replays_it() {
    let sandbox = Sandbox::with_study(AWKWARD);
    sandbox.ok("run study.toml --seed 7 --set dgp.products=5 --out out");
    let page = sandbox.read("out/report.html");
    let command = page.split("<pre class=\"command\">simetrics ").nth(1).unwrap().split('<').next().unwrap();
    assert!(command.contains("--seed=7") && command.contains("--set=dgp.products=5"), "{command}");
    assert!(sandbox.ok("status out").0.contains(command));
    let (replayed, _) = sandbox.ok(command);
    assert!(replayed.contains("IV: `data_failed`"), "{replayed}");
    assert_eq!(replayed.matches("Replay of").count(), 1);
}

#[test]
fn published_figures_are_marked_counted_and_drawn() {
    let sandbox = Sandbox::with_study(&format!(
        "{LOGIT}[published]\nfile = 'paper.csv'\nreplications = 1000\n[[table]]\nonly_published = true\n"
    ));
    sandbox
        .write("paper.csv", "noise,method,parameter,measure,value\n0.1,OLS,beta.x,bias,0.00\n1,OLS,beta.x,bias,0.90\n1,data,zero_share,mean,0.00\n");
    let (tables, _) = sandbox.ok("run study.toml --out out");
    assert!(tables.contains("0.90   ≠") && !tables.contains("rmse"), "{tables}");
    let page = sandbox.read("out/report.html");
    assert!(page.find("2 of 3 comparable published figures match").unwrap() < page.find("<table>").unwrap());
    let scatter = figures(&sandbox).into_iter().find(|file| file.ends_with("ours-against-published.svg")).unwrap();
    let scatter = sandbox.read(&format!("out/figures/{scatter}"));
    assert!(scatter.contains("match (2)") && scatter.contains("differs (1)"));
}

#[test]
fn outdated_figures_go_and_the_users_own_files_stay() {
    let sandbox = Sandbox::with_study(LOGIT);
    sandbox.ok("run study.toml --out out");
    assert!(figures(&sandbox).contains(&"1-bias-against-noise.svg".to_string()));
    sandbox.write("out/figures/1-mine.svg", "<svg/>");
    sandbox
        .write("study.toml", format!("{LOGIT}[[figure]]\nkind = 'zip'\n[[figure]]\nmeasure = 'width.x'\nx = 'noise'"));
    let (tables, _) = sandbox.ok("run study.toml --out out");
    assert_eq!(figures(&sandbox), ["1-confidence-intervals.svg", "1-mine.svg"]);
    assert!(tables.contains("Figure 2 of the study is left out"), "{tables}");
}

#[test]
fn a_faulty_section_is_refused_at_its_own_line() {
    let line = format!("line {}", LOGIT.lines().count() + 3);
    for (section, expected) in [
        ("[[figure]]\nmeasure = 'bias'", "needs `x`"),
        ("[[figure]]\nmeasure = 'bias'\nx = 'nois'", "did you mean `noise`"),
        ("[[figure]]\nmeasure = 'covrage'\nx = 'noise'", "did you mean `coverage`"),
        ("[[figure]]\nmeasure = 'bias'\nx = 'noise'\npanels = 'noise'", "placed twice"),
        ("[[figure]]\nkind = 'zip'\nlog_x = true", "no use for `log_x`"),
        ("[[figure]]\nkind = 'published'", "no published figures"),
        ("[[table]]\ndigits = 16", "from 0 to 15"),
    ] {
        let sandbox = Sandbox::with_study(&format!("{LOGIT}[[figure]]\nkind = 'zip'\n{section}"));
        sandbox.refused("check study.toml", &[&line, expected]);
    }
}
