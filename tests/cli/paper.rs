//! The paper's policy and bounds against an independent implementation, and the baselines against
//! SMPyBandits.

use crate::{
    simulate::{NINE, assert_near, simulate, timeline},
    support::number,
};

/// Holds the regret of 2, 3 and 6 players within 10% of `expected`, and returns their fairness.
fn assert_regrets(flags: &str, expected: [f64; 3]) -> [f64; 3] {
    [
        (2, 150, expected[0]),
        (3, 80, expected[1]),
        (6, 40, expected[2]),
    ]
    .map(|(players, runs, expected)| {
        let report = simulate(&format!("{NINE} {flags} --players {players} --runs {runs}"));
        assert_near(
            number(&report, "regret"),
            expected,
            0.1,
            &format!("{flags} with {players} players"),
        );
        number(&report, "fairness")
    })
}

#[test]
fn pre_agreed_tdfs_has_the_reference_regret() {
    assert_regrets("--rule lai-robbins --pre-agreed", [356.0, 979.0, 3958.0]);
    assert_regrets("--rule agrawal --pre-agreed", [392.0, 631.0, 1426.0]);
    assert_regrets("--rule auer --pre-agreed", [673.0, 1027.0, 1737.0]);
}

#[test]
fn tdfs_without_pre_agreement_has_the_reference_regret() {
    assert_regrets("--rule lai-robbins", [497.0, 2188.0, 11204.0]);
    let fairness = assert_regrets("--rule kl-ucb", [191.0, 649.0, 4671.0]);
    assert!(
        fairness.iter().all(|&fairness| fairness > 0.95),
        "{fairness:?}"
    );
}

#[test]
fn the_baselines_match_smpybandits() {
    for (policy, regrets, expected) in [
        ("rho-rand", [176.0, 391.0, 2237.0], [0.89, 0.82, 0.66]),
        ("mctopm", [127.0, 221.0, 361.0], [0.89, 0.80, 0.47]),
        ("centralized", [73.0, 80.0, 62.0], [1.0; 3]),
    ] {
        let fairness = assert_regrets(&format!("--policy {policy}"), regrets);
        fairness
            .iter()
            .zip(expected)
            .for_each(|(&fairness, expected)| assert_near(fairness, expected, 0.1, policy));
    }
}

#[test]
fn the_bounds_have_the_reference_constants() {
    for (players, centralized, time_division, upper) in [
        (2, 10.04, 13.78, [148.62, 394.83]),
        (3, 11.16, 17.81, [557.42, 2038.88]),
        (6, 8.14, 15.03, [3846.08, 27816.62]),
    ] {
        for (model, upper) in [1, 2].into_iter().zip(upper) {
            let report = simulate(&format!(
                "{NINE} --players {players} --collision-model {model} --slots 9 --runs 1"
            ));
            for (bound, expected) in [
                ("centralized_lower", centralized),
                ("time_division_lower", time_division),
                ("tdfs_upper", upper),
            ] {
                assert_near(number(&report["bounds"], bound), expected, 1e-3, bound);
            }
        }
    }
    let tied = simulate("--means 0.5,0.9,0.9 --players 2 --slots 9 --runs 1");
    assert!(
        tied["bounds"]["tdfs_upper"].is_null()
            && number(&tied["bounds"], "centralized_lower") > 0.0
    );
}

/// Regret that grows like log T adds little in a run's last quarter; regret that grows like T adds
/// a quarter.
fn assert_learns(flags: &str) {
    let report = simulate(&format!("{flags} --slots 8000 --window 2000 --runs 6"));
    let regret = timeline(&report, "regret");
    assert!(
        regret[3] < 0.15 * regret.iter().sum::<f64>(),
        "{flags}: {regret:?}"
    );
    assert!(number(&report, "fairness") > 0.95, "{flags}: {report}");
}

#[test]
fn every_rule_learns_every_family_that_it_suits() {
    for band in [
        "gaussian --sigma 2",
        "log-gaussian --sigma 2",
        "poisson",
        "exponential",
    ] {
        for rule in ["lai-robbins", "agrawal", "kl-ucb", "thompson"] {
            assert_learns(&format!(
                "--means 1,4,2,8 --players 2 --rewards {band} --rule {rule}"
            ));
        }
    }
}

#[test]
fn players_may_differ_in_rule_and_distribution() {
    assert_learns("--means 0.1,0.4,0.65,0.9 --players 3 --rule lai-robbins,auer,thompson");
    assert_learns("--means 1,2,4,8 --means 2,0.5,4,8 --players 2 --rewards poisson,gaussian");
}

#[test]
fn coupling_helps_and_uncoupled_sequences_still_learn() {
    let flags = "--means 0.2,0.5,0.7,0.9 --players 2 --rule lai-robbins --pre-agreed";
    let regret =
        |variant: &str| number(&simulate(&format!("{flags} {variant} --runs 40")), "regret");
    assert!(regret("") < regret("--uncoupled"));
    assert_learns(&format!("{flags} --uncoupled"));
}

#[test]
fn players_settle_after_joining_late_and_returning_on_any_feedback() {
    for policy in ["tdfs", "rho-rand", "mctopm"] {
        for feedback in ["always", "idle", "yield"] {
            let report = simulate(&format!(
                "--means 0.1,0.3,0.7,0.9 --players 2 --policy {policy} --feedback {feedback} \
                 --absent 0:0-333 --absent 1:1000-2001 --slots 6000 --window 3000 --runs 10"
            ));
            assert!(
                timeline(&report, "efficiency")[1] > 0.97,
                "{policy}, {feedback}: {report}"
            );
        }
    }
}

#[test]
fn with_every_channel_in_view_regret_stops_growing() {
    for policy in ["tdfs", "tdfs-seated"] {
        let flags =
            "--players 3 --observe all --feedback idle --slots 10000 --window 5000 --runs 5";
        let regret = timeline(
            &simulate(&format!("{NINE} --policy {policy} {flags}")),
            "regret",
        );
        assert!(regret[1].abs() < 0.01, "{policy}: {regret:?}");
    }
}
