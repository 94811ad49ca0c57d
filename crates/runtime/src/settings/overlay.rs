//! Applies a TOML file or a `KEY=VALUE` pair to the settings, validating values against the schema.

use std::sync::LazyLock;

use serde_json::Value;

use super::Settings;
use crate::error::{Error, Result};
use crate::text;

/// Every setting's dotted name with its JSON Schema.
pub static KEYS: LazyLock<Vec<(String, Value)>> = LazyLock::new(|| {
    let mut generator = schemars::generate::SchemaSettings::draft2020_12();
    generator.inline_subschemas = true;
    let schema = generator.into_generator().into_root_schema_for::<Settings>().to_value();
    let mut keys = Vec::new();
    collect_keys("", &schema, &mut keys);
    keys
});

fn collect_keys(prefix: &str, schema: &Value, keys: &mut Vec<(String, Value)>) {
    for (name, inner) in schema["properties"].as_object().into_iter().flatten() {
        match inner.get("properties") {
            Some(_) => collect_keys(&format!("{prefix}{name}."), inner, keys),
            None => keys.push((format!("{prefix}{name}"), inner.clone())),
        }
    }
}

/// Returns the allowed values of an enumerated setting, or an empty list for any other.
pub fn choices(schema: &Value) -> Vec<&str> {
    let list = |key: &str| schema[key].as_array().into_iter().flatten();
    let words = list("enum").chain([&schema["const"]]).filter_map(Value::as_str);
    words.chain(list("oneOf").chain(list("anyOf")).flat_map(choices)).collect()
}

fn allows(schema: &Value, kind: &str) -> bool {
    schema["type"] == kind
        || schema["type"].as_array().is_some_and(|kinds| kinds.contains(&kind.into()))
}

impl Settings {
    /// Changes one setting, as `--set KEY=VALUE` does. `auto` clears one that has no fixed default.
    ///
    /// ```
    /// let mut settings = radiomap_runtime::Settings::default();
    /// settings.set("grid.spacing_m", "5")?;
    /// assert!(settings.set("grid.spacing", "5").is_err());
    /// # Ok::<(), radiomap_runtime::Error>(())
    /// ```
    pub fn set(&mut self, key: &str, value: &str) -> Result<()> {
        self.set_value(
            key,
            &value
                .trim()
                .strip_prefix('"')
                .and_then(|quoted| quoted.strip_suffix('"'))
                .unwrap_or(value.trim())
                .into(),
        )
    }

    /// Changes every setting that the TOML text names, as `--config` does.
    pub fn set_from_toml(&mut self, toml: &str) -> Result<()> {
        let table: toml::Table =
            toml.parse().map_err(|error| Error::Unusable(format!("not valid TOML: {error}")))?;
        let mut changed = self.clone();
        changed.set_table("", &table)?;
        *self = changed;
        Ok(())
    }

    fn set_table(&mut self, prefix: &str, table: &toml::Table) -> Result<()> {
        table.iter().try_for_each(|(name, value)| match value {
            toml::Value::Table(inner) => self.set_table(&format!("{prefix}{name}."), inner),
            value => self.set_value(&format!("{prefix}{name}"), value),
        })
    }

    fn set_value(&mut self, key: &str, value: &toml::Value) -> Result<()> {
        let key = key.trim().to_lowercase().replace('-', "_");
        let Some((_, schema)) = KEYS.iter().find(|known| known.0 == key) else {
            let nearest = text::nearest(&key, KEYS.iter().map(|known| known.0.as_str()));
            let problem = format!("unknown; did you mean `{}`?", nearest.unwrap_or_default());
            return Err(Error::setting(&key, problem));
        };
        let value = convert(value, schema).map_err(|expected| {
            Error::setting(
                &key,
                format!("must be {expected}, not {}", text::excerpt(&value.to_string())),
            )
        })?;
        let mut json = serde_json::to_value(&*self).expect("settings are plain data");
        *key.split('.').fold(&mut json, |inner, name| &mut inner[name]) = value;
        *self = serde_json::from_value(json).map_err(|error| Error::setting(&key, error))?;
        Ok(())
    }

    /// Returns the keys whose values differ in `other`.
    #[doc(hidden)]
    pub fn changed_keys(&self, other: &Self) -> Vec<&'static str> {
        let [current, other] = [self, other]
            .map(|settings| serde_json::to_value(settings).expect("settings are plain data"));
        let keys = KEYS.iter().map(|(key, _)| key.as_str());
        keys.filter(|key| value_of(&current, key) != value_of(&other, key)).collect()
    }

    /// Checks the ranges of settings that bypassed [`Settings::set`], such as those in a map file.
    #[doc(hidden)]
    pub fn check(&self) -> Result<()> {
        let json = serde_json::to_value(self).expect("settings are plain data");
        for (key, schema) in KEYS.iter() {
            if let Some(number) = value_of(&json, key).as_f64() {
                check_range(number, schema)
                    .map_err(|expected| Error::setting(key, format!("must be {expected}")))?;
            }
        }
        Ok(())
    }
}

fn value_of<'a>(json: &'a Value, key: &str) -> &'a Value {
    key.split('.').fold(json, |inner, name| &inner[name])
}

/// Converts a TOML value to a setting's JSON value. The error describes what was expected.
fn convert(value: &toml::Value, schema: &Value) -> Result<Value, String> {
    let plain =
        |value: &toml::Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    if allows(schema, "array") {
        let items: Vec<String> = match value {
            toml::Value::Array(items) => items.iter().map(plain).collect(),
            single => {
                let list = plain(single);
                let items = list.trim_matches(['[', ']']).split(',');
                items.map(|item| item.trim().trim_matches('"').to_owned()).collect()
            }
        };
        let items = items.into_iter().filter(|item| !item.is_empty());
        return items.map(|item| convert(&item.into(), &schema["items"])).collect();
    }
    let text = plain(value);
    let word = text.to_lowercase().replace('_', "-");
    let choices = choices(schema);
    let optional = allows(schema, "null") || schema.get("anyOf").is_some();
    if optional && word == "auto" {
        Ok(Value::Null)
    } else if !choices.is_empty() {
        let expected = || format!("one of {}", choices.join(", "));
        choices.contains(&word.as_str()).then(|| word.clone().into()).ok_or_else(expected)
    } else if allows(schema, "boolean") {
        word.parse::<bool>().map(Value::from).map_err(|_| "true or false".to_owned())
    } else if allows(schema, "integer") {
        let number: u64 = word.parse().map_err(|_| "a whole number, 0 or more")?;
        check_range(number as f64, schema).map(|()| number.into())
    } else if allows(schema, "number") {
        let number = word.parse().ok().filter(|n: &f64| n.is_finite()).ok_or("a number")?;
        check_range(number, schema).map(|()| number.into())
    } else {
        Ok(text.into())
    }
}

fn check_range(number: f64, schema: &Value) -> Result<(), String> {
    let (low, high) = (schema["minimum"].as_f64(), schema["maximum"].as_f64());
    match (low, high) {
        (Some(low), Some(high)) if number < low || number > high => {
            Err(format!("from {low} to {high}"))
        }
        (Some(low), None) if number < low => Err(format!("at least {low}")),
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::RoadClasses;

    fn error_message(key: &str, value: &str) -> String {
        Settings::default().set(key, value).unwrap_err().to_string()
    }

    #[test]
    fn an_unknown_key_suggests_the_nearest_known_one() {
        assert!(error_message("grid.spacng_m", "5").contains("did you mean `grid.spacing_m`"));
        assert!(error_message("spacing_m", "5").contains("did you mean `grid.spacing_m`"));
    }

    #[test]
    fn a_wrong_value_names_what_is_allowed() {
        assert!(error_message("grid.spacing_m", "0").contains("from 0.1 to 1000"));
        assert!(error_message("grid.spacing_m", "nan").contains("a number"));
        assert!(error_message("roads.classes", "boat").contains("one of drive, walk, all"));
    }

    #[test]
    fn toml_and_pairs_give_the_same_settings() {
        let (mut from_toml, mut from_pairs) = (Settings::default(), Settings::default());
        let toml = "[roads]\nclasses = 'Walk'\n[validation]\nlocators = ['nn', 'centroid']";
        from_toml.set_from_toml(toml).unwrap();
        from_pairs.set("roads.classes", "walk").unwrap();
        from_pairs.set("validation.locators", "nn, centroid").unwrap();
        assert_eq!(from_toml, from_pairs);
        assert_eq!(from_toml.roads.classes, RoadClasses::Walk);
    }

    #[test]
    fn auto_clears_a_value() {
        let mut settings = Settings::default();
        settings.set("grid.spacing_m", "4").unwrap();
        settings.set("grid.spacing_m", "auto").unwrap();
        assert_eq!(settings, Settings::default());
        settings.check().unwrap();
    }
}
