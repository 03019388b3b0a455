//! Channels with widths and names of their own.

use serde_json::{Value, json};

use crate::support::{WorkDir, array};

fn each(summary: &Value, field: &str) -> Value {
    array(&summary["channels"])
        .iter()
        .map(|channel| channel[field].clone())
        .collect()
}

#[test]
fn each_range_keeps_its_step_and_a_channel_may_have_its_own_width() {
    let dir = WorkDir::new();
    let widths = |flags: &str| {
        each(
            &dir.json(&format!("sense --device sim --slots 20 {flags}")),
            "width_hz",
        )
    };
    let list = "--channels 868.1M:868.3M:200k,868.5M:868.55M:50k,868.7M,868.9M/100k";
    assert_eq!(widths(list), json!([200e3, 200e3, 50e3, 50e3, 50e3, 100e3]));
    assert_eq!(
        widths(&format!("{list} --width 40k")),
        json!([40e3, 40e3, 40e3, 40e3, 40e3, 100e3])
    );
    // A link has one width.
    dir.exits(
        0,
        "check --link --channels 868.1M:868.3M:200k,868.5M:868.6M:100k",
    );
}

#[test]
fn a_plans_channels_have_their_users_numbers() {
    let dir = WorkDir::new();
    for (plan, center, name) in [
        ("zigbee", "2.425 GHz", "Zigbee 15"),
        ("wifi-2g4", "2.437 GHz", "Wi-Fi 6"),
        ("eu868", "868.1 MHz", "LoRa 0"),
        ("us915", "903.9 MHz", "LoRa 8"),
    ] {
        let listed = dir.exits(0, &format!("check --channels {plan}")).stdout;
        assert!(
            listed
                .lines()
                .any(|line| line.contains(center) && line.ends_with(name)),
            "{listed}"
        );
    }
}

#[test]
fn a_name_stays_text_in_the_advice_the_history_the_report_and_a_new_config() {
    const NAME: &str = r#"=<b>"Lead", 1"#;
    let dir = WorkDir::new();
    dir.write("c.toml", format!("band.channels = [{{ center = '868M', width = '20k', name = '{NAME}' }}, 'b=868.04M/25k']"));
    let summary = dir.json("sense c.toml --means 0.99,0.2 --slots 1000 --history h --csv s");
    assert_eq!(
        [
            &summary["best"]["name"],
            &summary["best"]["runners_up"][0]["name"]
        ],
        [NAME, "b"]
    );
    assert_eq!(
        each(&dir.json("run c.toml --players 1 --slots 20"), "name"),
        json!([NAME, "b"])
    );
    assert!(dir.read("h").contains(r#","'=<b>""Lead"", 1","#));
    let page = dir.exits(0, "report h").stdout;
    assert!(page.contains("=&lt;b&gt;&quot;Lead&quot;, 1, 868 MHz") && !page.contains("=<b>"));

    dir.exits(
        0,
        "survey s --channels a=868M/20k,b=868.04M/25k --config new.toml",
    );
    let again = dir.json("sense new.toml --device sim --rate 200k --slots 20");
    assert_eq!(
        [each(&again, "name"), each(&again, "width_hz")],
        [json!(["a", "b"]), json!([20e3, 25e3])]
    );
    dir.refuses("check --channels a=eu868", "is for one channel");
}

#[test]
fn the_advice_says_when_no_channel_is_usable_or_the_best_is_poor() {
    let dir = WorkDir::new();
    let line = "sense --device sim --width 20k --slots 3000 --history h --means";
    let jammed = dir.json(&format!("{line} 0,0.3"));
    assert!(jammed["best"]["freq_hz"].is_null() && jammed["best"]["cause"] == "none_usable");
    assert!(dir.exits(0, "report h").stdout.contains("None is usable"));
    let poor = dir
        .exits(0, &format!("{line} 0.1,0.8").replace("--history h", ""))
        .stdout;
    assert!(
        poor.contains("rests on 30 s") && poor.contains("Even there"),
        "{poor}"
    );
}
