use super::*;
use crate::testing::mutations;

fn set(text: &[u8], section: &str) -> Result<Vec<u8>> {
    let mut document = Document::parse(text)?;
    document.set(section, "key", "NEW")?;
    Ok(document.to_bytes().to_vec())
}

#[test]
fn spellings() {
    for (before, after) in [
        ("", "[a]\nkey = NEW\n"),
        ("[a]\nregion = x", "[a]\nregion = x\nkey = NEW\n"),
        ("[b]\r\nkey = 1", "[b]\r\nkey = 1\r\n\r\n[a]\r\nkey = NEW\r\n"),
        ("\u{feff}[ a ] ; note\nKEY:\told\n# end", "\u{feff}[ a ] ; note\nKEY:\tNEW\n# end"),
        ("[a]\n  x = 1\n\n# about b\n  [b]\n", "[a]\n  x = 1\n  key = NEW\n\n# about b\n  [b]\n"),
        ("[a]\n\t[b]\n", "[a]\n\tkey = NEW\n\t[b]\n"),
        ("[a]\ns3 =\n  key = nested\n", "[a]\ns3 =\n  key = nested\nkey = NEW\n"),
        ("[a]\nkey = wrap\n# note\n  ped==\nkeys = 1\n", "[a]\nkey = NEW\n# note\nkeys = 1\n"),
        ("[a]\nkey=1\n[A]\nkey=2\n[a]\nkey=3\n", "[a]\nkey=NEW\n[A]\nkey=2\n[a]\nkey=NEW\n"),
        ("#[a]\n[ab]\n#key = 1\n\n", "#[a]\n[ab]\n#key = 1\n\n[a]\nkey = NEW\n"),
    ] {
        assert_eq!(String::from_utf8(set(before.as_bytes(), "a").unwrap()).unwrap(), after);
    }
}

#[test]
fn a_setting_is_never_thrown_away_as_part_of_a_value() {
    assert!(set(b"[a]\nkey = 1\n  region = x\n", "a").unwrap_err().message.starts_with("line 3 is indented under key"));
}

#[test]
fn removal() {
    let remove = |text: &str| {
        let mut document = Document::parse(text.as_bytes())?;
        document.remove("a", &["key"]).map(|()| String::from_utf8(document.to_bytes().to_vec()).unwrap())
    };
    for (before, after) in [
        ("[b]\nkey = 1\n\n[a]\nkey = 2\n", "[b]\nkey = 1\n"),
        ("[a]\nkey = 2\n\n[b]\n", "[b]\n"),
        ("[b]\n\n[a]\nkey = 2\n# about c\n[c]\n", "[b]\n\n# about c\n[c]\n"),
        ("[a]\r\nKey = wrap\r\n ped\r\n# note\r\nregion = x", "[a]\r\n# note\r\nregion = x"),
    ] {
        assert_eq!(remove(before).unwrap(), after);
    }
    assert!(remove("[b]\nx = 1\n[a]\n  key = 1\n  [c]\n").unwrap_err().message.contains("remove its indentation"));
}

/// Files are put together from lines whose fate is known.
#[test]
fn only_the_key_changes() {
    let others: [&[u8]; 9] =
        [b"", b"  ", b"# key = 1", b"; [a]", b"region = x", b"key2=\xe9", b"junk", b"s3 =\n    key = 1", b"x = [a]"];
    for seed in 0..3000 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (end, indentation) = (*rng.choice(&["\n", "\r\n", "\r"]).unwrap(), *rng.choice(&["", " ", "\t"]).unwrap());
        let (mut lines, mut in_ours) = (Vec::new(), false);
        for _ in 0..rng.usize(..12) {
            lines.push(match rng.u8(..5) {
                0 => {
                    let header = *rng.choice(&["[a]", "[ a ] #", "[b]", "[profile a]"]).unwrap();
                    in_ours = !header.contains(['b', 'p']);
                    (header.as_bytes(), false)
                }
                1 => (b"Key = old".as_slice(), in_ours),
                _ => (*rng.choice(&others).unwrap(), false),
            });
        }
        let spell = |keep_ours: bool| -> Vec<u8> {
            let kept = lines.iter().filter(|(_, ours)| keep_ours || !ours);
            kept.flat_map(|(line, _)| [indentation.as_bytes(), line, end.as_bytes()].concat()).collect()
        };
        let after = set(&spell(true), "a").unwrap();
        assert_eq!(set(&after, "a").unwrap(), after, "{seed}");

        let lines = Document::parse(&after).unwrap().lines;
        let (ours, rest): (Vec<_>, Vec<_>) = lines.iter().partition(|line| line.trim_ascii().ends_with(b"= NEW"));
        let rest: Vec<u8> = rest.into_iter().flat_map(|line| line.to_vec()).collect();
        let added = rest.strip_prefix(&spell(false)[..]).unwrap_or_else(|| panic!("{seed}"));
        assert!(!ours.is_empty() && matches!(added.trim_ascii(), b"" | b"[a]"), "{seed}");
    }
}

#[test]
fn any_bytes_survive_being_read() {
    for bytes in mutations(b"\xef\xbb\xbf[a]\r\nkey = 1\n  more\r[b]\nx", 5000).filter(|bytes| !bytes.contains(&0)) {
        assert_eq!(*Document::parse(&bytes).unwrap().to_bytes(), bytes);
        if let Ok(once) = set(&bytes, "a") {
            assert_eq!(set(&once, "a").unwrap(), once);
        }
    }
}
