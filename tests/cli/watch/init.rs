//! `idlehop init`. The lab runs it on virtual radios.

use crate::support::WorkDir;

#[test]
fn its_config_only_listens_serves_every_command_and_replaces_nothing() {
    let dir = WorkDir::new();
    let said = dir
        .exits(
            0,
            "init --device sim --channels 868M:868.3M:150k --width 100k --time 3s",
        )
        .stdout;
    let config = dir.read("idlehop.toml");
    assert!(
        said.contains("idlehop sense --config idlehop.toml"),
        "{said}"
    );
    assert!(
        config.contains("\"868.15 MHz\", # idle") && !config.contains("enabled"),
        "{config}"
    );
    for line in [
        "check",
        "sense --slots 20",
        "sense --slots 20 --config",
        "run --slots 20",
    ] {
        dir.exits(0, &format!("{line} idlehop.toml"));
    }
    dir.write(
        "all.toml",
        config
            .replace("# listen = 8080", "listen = 0")
            .replace("# mqtt", "mqtt"),
    );
    dir.exits(0, "check all.toml");

    dir.refuses("init --device sim", "idlehop.toml exists, so it is kept");
    assert_eq!(dir.read("idlehop.toml"), config);
}

#[test]
fn with_no_radio_it_says_what_to_check_and_writes_nothing() {
    let dir = WorkDir::new();
    let (code, mend) = if cfg!(feature = "soapy") {
        (1, "dvb_usb_rtl28xxu")
    } else {
        (2, "make install")
    };
    let log = dir.exits(code, "init --channels eu868").log;
    assert!(
        log.contains(mend) && !dir.path("idlehop.toml").exists(),
        "{log}"
    );
}
