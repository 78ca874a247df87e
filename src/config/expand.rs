//! Environment variables in values, written as `${NAME}`.

use zeroize::Zeroizing;

use super::value::InvalidValue;

/// Replaces each `${NAME}` with what `lookup` gives for the name. `$${` stands for `${` itself.
/// The result is wiped when dropped, since variables are how secrets reach the configuration.
pub(super) fn expand(raw: &str, lookup: impl Fn(&str) -> Option<String>) -> Result<Zeroizing<String>, InvalidValue> {
    let mut text = Zeroizing::new(String::with_capacity(raw.len()));
    let mut rest = raw;
    while let Some((before, after)) = rest.split_once("${") {
        if let Some(before) = before.strip_suffix('$') {
            text.extend([before, "${"]);
            rest = after;
            continue;
        }
        let Some((name, after)) = after.split_once('}').filter(|(name, _)| is_variable_name(name)) else {
            let remedy = "write ${NAME}, or $${ for the characters themselves";
            return Err(InvalidValue::new("has a `${` that names no variable", remedy));
        };
        let Some(value) = lookup(name).map(Zeroizing::new).filter(|value| !value.trim().is_empty()) else {
            let cause = format!("needs the environment variable {name}, which is unset or empty");
            return Err(InvalidValue::new(cause, format!("set {name} for this process")));
        };
        text.extend([before, &value]);
        rest = after;
    }
    text.push_str(rest);
    Ok(text)
}

fn is_variable_name(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lookup(name: &str) -> Option<String> {
        let variables = [("A_1", "one"), ("NESTED", "${A_1}"), ("BLANK", " ")];
        variables.into_iter().find(|(candidate, _)| *candidate == name).map(|(_, value)| value.into())
    }

    #[test]
    fn variables_are_replaced_once_and_other_dollars_stay() {
        for (raw, expanded) in
            [("x${A_1}y${A_1}", "xoneyone"), ("${NESTED}", "${A_1}"), ("$${A_1}", "${A_1}"), ("$A_1 $$ }", "$A_1 $$ }")]
        {
            assert_eq!(*expand(raw, lookup).unwrap(), expanded);
        }
    }

    #[test]
    fn an_unset_or_blank_variable_is_named() {
        assert_eq!(expand("${UNSET}", lookup).unwrap_err().remedy, "set UNSET for this process");
        assert_eq!(expand("${BLANK}", lookup).unwrap_err().remedy, "set BLANK for this process");
    }

    #[test]
    fn a_reference_needs_a_plain_name_and_its_closing_brace() {
        for raw in ["${", "${A_1", "${}", "${A 1}", "${A_1:-default}"] {
            assert_eq!(expand(raw, lookup).unwrap_err().cause, "has a `${` that names no variable", "{raw}");
        }
    }
}
