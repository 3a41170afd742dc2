//! Recognises code systems under their many URIs, and the ways in which their codes are written.

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum System {
    /// With its national editions.
    Icd10,
    Icd10Procedures,
    Icd9,
    Icd11,
    Icpc,
    Atc,
    Snomed,
    Loinc,
    RxNorm,
    Other(String),
}

/// What a rule file calls each system, and one of its codes.
pub(super) const NAMES: [(&str, System, &str); 9] = [
    ("icd-10", System::Icd10, "F20.0"),
    ("icd-10-pcs", System::Icd10Procedures, "HZ2"),
    ("icd-9", System::Icd9, "042"),
    ("icd-11", System::Icd11, "6A20"),
    ("icpc", System::Icpc, "P72"),
    ("atc", System::Atc, "N05A"),
    ("snomed", System::Snomed, "86406008"),
    ("loinc", System::Loinc, "8867-4"),
    ("rxnorm", System::RxNorm, "312938"),
];

/// An OID's children, which are its editions, count as well.
const OIDS: [(&str, System); 16] = [
    ("2.16.840.1.113883.6.3", System::Icd10),
    ("2.16.840.1.113883.6.90", System::Icd10),
    ("2.16.840.1.113883.6.94", System::Icd10),
    ("2.16.840.1.113883.6.135", System::Icd10),
    ("2.16.840.1.113883.6.4", System::Icd10Procedures),
    ("2.16.840.1.113883.6.2", System::Icd9),
    ("2.16.840.1.113883.6.42", System::Icd9),
    ("2.16.840.1.113883.6.103", System::Icd9),
    ("2.16.840.1.113883.6.347", System::Icd11),
    ("2.16.840.1.113883.6.139", System::Icpc),
    ("2.16.840.1.113883.2.4.4.31.1", System::Icpc),
    ("2.16.840.1.113883.6.73", System::Atc),
    ("2.16.840.1.113883.6.96", System::Snomed),
    ("2.16.840.1.113883.6.5", System::Snomed),
    ("2.16.840.1.113883.6.1", System::Loinc),
    ("2.16.840.1.113883.6.88", System::RxNorm),
];

/// Parts of a URI, without its punctuation. The first that fits counts.
const URI_PARTS: [(&str, System); 15] = [
    ("snomed", System::Snomed),
    ("loinc", System::Loinc),
    ("rxnorm", System::RxNorm),
    ("icd10pcs", System::Icd10Procedures),
    ("medicarecodingicd10", System::Icd10Procedures),
    ("icd10", System::Icd10),
    ("cim10", System::Icd10),
    ("cie10", System::Icd10),
    ("cid10", System::Icd10),
    ("mkn10", System::Icd10),
    ("icd9", System::Icd9),
    ("icd11", System::Icd11),
    ("icdrelease11", System::Icd11),
    ("icdrelease10", System::Icd10),
    ("icpc", System::Icpc),
];

/// The arcs of countries that give each year's edition of ICD-10 and ATC a new OID: Germany,
/// Austria, Switzerland, Norway, Sweden, Finland and Denmark.
const NATIONAL_ARCS: [&str; 7] = [
    "1.2.276.0.76.5.",
    "1.2.40.0.34.5.",
    "2.16.756.5.30.1.126.3.",
    "2.16.578.1.12.4.1.1.",
    "1.2.752.116.1.1.",
    "1.2.246.537.6.",
    "1.2.208.176.2.",
];

impl System {
    pub(super) fn of_uri(uri: &str) -> Self {
        let lower = uri.trim().to_ascii_lowercase();
        let bare = ["urn:oid:", "http://", "https://"].iter().find_map(|it| lower.strip_prefix(it));
        let bare = bare.unwrap_or(&lower).trim_end_matches('/');
        let is_within = |oid: &str| {
            bare.strip_prefix(oid).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        let letters: String = bare.chars().filter(char::is_ascii_alphanumeric).collect();
        let by_oid = OIDS.iter().find(|(oid, _)| is_within(oid));
        match by_oid.or_else(|| URI_PARTS.iter().find(|(part, _)| letters.contains(part))) {
            Some((_, system)) => system.clone(),
            None if bare.split(['/', '-', ':', '_']).any(|part| part == "atc") => Self::Atc,
            None => Self::Other(bare.to_owned()),
        }
    }

    /// The classification that a code has the shape of, where its system does not settle that.
    pub(super) fn guess(&self, code: &str) -> Option<Self> {
        let Self::Other(uri) = self else { return None };
        let first = Self::Icd10.normalise(code).into_iter().next()?;
        let is_unsettled = uri.is_empty() || NATIONAL_ARCS.iter().any(|arc| uri.starts_with(arc));
        if first.len() == 7 && Self::Atc.is_valid(&first) {
            Some(Self::Atc)
        } else {
            let has_dot = code.as_bytes().get(3) == Some(&b'.');
            ((is_unsettled || has_dot) && Self::Icd10.is_valid(&first)).then_some(Self::Icd10)
        }
    }

    /// Whether a code begins with the code of its parent, so that ranges have a meaning.
    pub(super) fn is_classification(&self) -> bool {
        !matches!(self, Self::Snomed | Self::Loinc | Self::RxNorm | Self::Other(_))
    }

    /// The codes in one `code`, which may be a dagger and asterisk pair or a SNOMED CT expression.
    pub(super) fn normalise(&self, code: &str) -> Vec<String> {
        let pieces = |is_kept: fn(char) -> bool| {
            code.split(move |c| !is_kept(c)).filter(|piece| !piece.is_empty())
        };
        match self {
            // ICD-9's procedure 94.1 is not its diagnosis 941.
            Self::Icd9 if code.find('.') == Some(2) => vec![format!("P{}", code.replace('.', ""))],
            _ if self.is_classification() => pieces(|c| c.is_ascii_alphanumeric() || c == '.')
                .map(|piece| piece.replace('.', "").to_ascii_uppercase())
                .collect(),
            Self::Snomed => pieces(|c| c.is_ascii_digit()).map(str::to_owned).collect(),
            _ => vec![code.trim().to_ascii_uppercase()],
        }
    }

    /// Whether a normalised code has this system's shape.
    pub(super) fn is_valid(&self, code: &str) -> bool {
        // In a shape, `a` is a letter, `0` a digit and `x` either.
        let fits = |shape: &str, shortest: usize| {
            (shortest..=shape.len()).contains(&code.len())
                && code.bytes().zip(shape.bytes()).all(|(byte, wanted)| match wanted {
                    b'a' => byte.is_ascii_alphabetic(),
                    b'0' => byte.is_ascii_digit(),
                    _ => byte.is_ascii_alphanumeric(),
                })
        };
        match self {
            Self::Icd10 => fits("a00xxxx", 3) || fits("a0axxxx", 3),
            Self::Icd10Procedures => fits("xxxxxxx", 2),
            Self::Icd9 => fits("x0000", 3),
            Self::Icd11 => fits("xa0xxxx", 4),
            Self::Icpc => fits("a0000", 3),
            Self::Atc => fits("a00aa00", 3),
            Self::Snomed => fits("000000000000000000", 6),
            Self::RxNorm => fits("00000000", 1),
            Self::Loinc => code.split_once('-').is_some_and(|(_, check)| check.len() == 1),
            Self::Other(_) => !code.is_empty(),
        }
    }
}
