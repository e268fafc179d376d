//! IANA's numbers. Unknown values survive, and print in the style of RFC 3597.

use std::fmt;

/// How a code prints: as the name of its constant, unless other text is given.
macro_rules! mnemonic {
    ($name:ident) => {
        stringify!($name)
    };
    ($name:ident $text:literal) => {
        $text
    };
}

macro_rules! code {
    ($(#[$doc:meta])* $code:ident, $prefix:literal, $($name:ident $value:literal $(($text:literal))?)*) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $code(pub u16);

        impl $code {
            $(pub const $name: Self = Self($value);)*

            /// The code that prints as `text`, in any case.
            pub fn parse(text: &str) -> Option<Self> {
                match text.to_ascii_uppercase().as_str() {
                    $(mnemonic!($name $($text)?) => Some(Self::$name),)*
                    other => other.strip_prefix($prefix)?.parse().ok().map(Self),
                }
            }
        }

        impl fmt::Display for $code {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self.0 {
                    $($value => f.write_str(mnemonic!($name $($text)?)),)*
                    other => write!(f, "{}{other}", $prefix),
                }
            }
        }
    };
}

code! {
    /// A record or query type.
    Type, "TYPE",
    A 1 NS 2 MD 3 MF 4 CNAME 5 SOA 6 MB 7 MG 8 MR 9 NULL 10 WKS 11 PTR 12 HINFO 13 MINFO 14 MX 15 TXT 16 RP 17
    AFSDB 18 X25 19 ISDN 20 RT 21 NSAP 22 NSAP_PTR 23 ("NSAP-PTR") SIG 24 KEY 25 PX 26 GPOS 27 AAAA 28 LOC 29 NXT 30
    EID 31 NIMLOC 32 SRV 33 ATMA 34 NAPTR 35 KX 36 CERT 37 A6 38 DNAME 39 SINK 40 OPT 41 APL 42 DS 43 SSHFP 44
    IPSECKEY 45 RRSIG 46 NSEC 47 DNSKEY 48 DHCID 49 NSEC3 50 NSEC3PARAM 51 TLSA 52 SMIMEA 53 HIP 55 NINFO 56 RKEY 57
    TALINK 58 CDS 59 CDNSKEY 60 OPENPGPKEY 61 CSYNC 62 ZONEMD 63 SVCB 64 HTTPS 65 DSYNC 66 HHIT 67 BRID 68
    UNECE 69 ISO 70 SPF 99 UINFO 100 UID 101 GID 102 UNSPEC 103 NID 104 L32 105 L64 106 LP 107 EUI48 108 EUI64 109
    NXNAME 128 TKEY 249 TSIG 250 IXFR 251 AXFR 252 MAILB 253 MAILA 254 ANY 255
    URI 256 CAA 257 AVC 258 DOA 259 AMTRELAY 260 RESINFO 261 WALLET 262 CLA 263 IPN 264 TA 32768 DLV 32769
}

code! {
    /// A record or query class.
    Class, "CLASS", IN 1 CH 3 HS 4 NONE 254 ANY 255
}

code! {
    /// A response code, with the upper bits from EDNS.
    Rcode, "RCODE",
    NOERROR 0 FORMERR 1 SERVFAIL 2 NXDOMAIN 3 NOTIMP 4 REFUSED 5 YXDOMAIN 6 YXRRSET 7 NXRRSET 8 NOTAUTH 9 NOTZONE 10
    DSOTYPENI 11 BADVERS 16 BADKEY 17 BADTIME 18 BADMODE 19 BADNAME 20 BADALG 21 BADTRUNC 22 BADCOOKIE 23
}

code! {
    /// The kind of request.
    Opcode, "OPCODE", QUERY 0 IQUERY 1 STATUS 2 NOTIFY 4 UPDATE 5 DSO 6
}

code! {
    /// An extended error (RFC 8914).
    ExtendedError, "EDE",
    OTHER 0 UNSUPPORTED_DNSKEY_ALGORITHM 1 UNSUPPORTED_DS_DIGEST_TYPE 2 STALE_ANSWER 3 FORGED_ANSWER 4
    DNSSEC_INDETERMINATE 5 DNSSEC_BOGUS 6 SIGNATURE_EXPIRED 7 SIGNATURE_NOT_YET_VALID 8 DNSKEY_MISSING 9
    RRSIGS_MISSING 10 NO_ZONE_KEY_BIT_SET 11 NSEC_MISSING 12 CACHED_ERROR 13 NOT_READY 14 BLOCKED 15 CENSORED 16
    FILTERED 17 PROHIBITED 18 STALE_NXDOMAIN_ANSWER 19 NOT_AUTHORITATIVE 20 NOT_SUPPORTED 21
    NO_REACHABLE_AUTHORITY 22 NETWORK_ERROR 23 INVALID_DATA 24 SIGNATURE_EXPIRED_BEFORE_VALID 25 TOO_EARLY 26
    UNSUPPORTED_NSEC3_ITERATIONS_VALUE 27 UNABLE_TO_CONFORM_TO_POLICY 28 SYNTHESIZED 29 INVALID_QUERY_TYPE 30
    RATE_LIMITED 31 OVER_QUOTA 32 NEGATIVE_TRUST_ANCHOR 33 NEW_DELEGATION_ONLY 34 BLOCKED_BY_UPSTREAM_DNS_SERVER 35
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_type_survives_text() {
        assert_eq!(Type(65280).to_string(), "TYPE65280");
        assert_eq!(Type::parse("aaaa"), Some(Type::AAAA));
        assert_eq!(Type::parse("nsap-ptr"), Some(Type(23)));
        assert_eq!(Type::parse("NXNAME"), Some(Type(128)));
        assert_eq!(Type::parse("TYPE66"), Some(Type::DSYNC));
        assert!(
            (0..=u16::MAX).all(|value| Type::parse(&Type(value).to_string()) == Some(Type(value)))
        );
    }
}
