//! Hides client addresses, after matching and before anything is stored.
//!
//! Freshness has to tell caches apart, and to know that a cache that answers clients is the one that asks upstream.
//! Neither survives a changed address, so rows that involve a cache carry a keyed hash of its real one.
//! Under `--anonymize` the two sides have different hashes, which only [`CacheLinks`] joins.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Context, Result, ensure};
use dnsvane_capture::Address;
use dnsvane_matcher::Transaction;
use dnsvane_tables::{CacheLinks, Disguised, create_private_folder, inherit_owner};
use foldhash::fast::RandomState;
use hashbrown::HashMap;
use ipcrypt_rs::IpcryptPfx;
use sha2::{Digest, Sha256};

use crate::options::MeterArgs;
use crate::options::values::Resolver;

const MIN_SECRET_BYTES: usize = 16;
/// Results that are remembered. Forgetting one only costs time.
const MAX_REMEMBERED: usize = 65_536;
/// With `--mask` alone, the dataset keeps the secret behind `cache_key`, so that it holds from run to run.
const SECRET_FILE: &str = ".cache-secret";

#[derive(Clone)]
pub(super) struct Privacy {
    secret: Vec<u8>,
    anonymize: bool,
    mask: (u8, u8),
    resolvers: Vec<Resolver>,
    /// Where there are pseudonyms, and a dataset to keep them in.
    links: Option<Arc<Mutex<CacheLinks>>>,
}

impl Privacy {
    pub(super) fn new(args: &MeterArgs) -> Result<Option<Self>> {
        let secret = match (&args.anonymize, args.mask, &args.output) {
            (None, None, _) => return Ok(None),
            (Some(file), ..) => read_secret(file)?,
            (None, Some(_), Some(folder)) => dataset_secret(folder)?,
            (None, Some(_), None) => Vec::new(),
        };
        let (anonymize, mask) = (args.anonymize.is_some(), args.mask.unwrap_or((32, 128)));
        let folder = args.output.as_deref().filter(|_| anonymize);
        let links = folder
            .map(CacheLinks::load)
            .transpose()?
            .map(|links| Arc::new(Mutex::new(links)));
        Ok(Some(Self {
            links,
            secret,
            anonymize,
            mask,
            resolvers: args.estimate.resolvers.clone(),
        }))
    }

    /// A hash of the address at which clients ask this cache.
    fn cache_key(&self, side: &[u8], address: Address) -> i64 {
        let resolver = self
            .resolvers
            .iter()
            .find(|resolver| resolver.others.contains(&address));
        let service = resolver.map_or(address, |resolver| resolver.service);
        let hash = self.derive(&[side, &service.bits().to_be_bytes()].concat());
        i64::from_be_bytes(std::array::from_fn(|at| hash[at]))
    }

    fn derive(&self, purpose: &[u8]) -> [u8; 32] {
        Sha256::new()
            .chain_update(purpose)
            .chain_update(&self.secret)
            .finalize()
            .into()
    }
}

fn read_secret(path: &Path) -> Result<Vec<u8>> {
    let advice = format!(
        "make one with `head -c 32 /dev/urandom | base64 > {}`",
        path.display()
    );
    let mut secret = Vec::new();
    File::open(path)
        .and_then(|file| file.take(4096).read_to_end(&mut secret))
        .map_err(|cause| {
            anyhow::anyhow!(
                "cannot read the key file {}: {cause}; {advice}",
                path.display()
            )
        })?;
    // An editor's byte-order mark or line ending must not change every pseudonym.
    let secret = secret
        .strip_prefix("\u{feff}".as_bytes())
        .unwrap_or(&secret)
        .trim_ascii();
    ensure!(
        secret.len() >= MIN_SECRET_BYTES,
        "the key in {} is shorter than {MIN_SECRET_BYTES} bytes; {advice}",
        path.display()
    );
    Ok(secret.into())
}

fn dataset_secret(folder: &Path) -> Result<Vec<u8>> {
    create_private_folder(folder)?;
    let path = folder.join(SECRET_FILE);
    let read_or_make = || -> io::Result<Vec<u8>> {
        let mut file = OpenOptions::new()
            .append(true)
            .create(true)
            .mode(0o600)
            .open(&path)?;
        let _ = file.lock();
        if file.metadata()?.len() == 0 {
            let mut secret = [0; 32];
            File::open("/dev/urandom")?.read_exact(&mut secret)?;
            file.write_all(&secret)?;
            file.sync_data()?;
            inherit_owner(&path, &folder.metadata()?);
        }
        fs::read(&path)
    };
    read_or_make().with_context(|| format!("cannot keep a secret in {}", path.display()))
}

pub(super) struct Disguiser {
    privacy: Privacy,
    cipher: Option<IpcryptPfx>,
    pseudonyms: HashMap<Address, Address, RandomState>,
    upstream_keys: HashMap<Address, i64, RandomState>,
    client_side_keys: HashMap<Address, i64, RandomState>,
    /// How often a link could not be stored.
    pub(super) unlinked: u64,
}

impl Disguiser {
    pub(super) fn new(privacy: Privacy) -> Self {
        let cipher = privacy
            .anonymize
            .then(|| IpcryptPfx::new(privacy.derive(b"addresses")));
        Self {
            privacy,
            cipher,
            pseudonyms: HashMap::default(),
            upstream_keys: HashMap::default(),
            client_side_keys: HashMap::default(),
            unlinked: 0,
        }
    }

    pub(super) fn apply(&mut self, transaction: &Transaction<'_>, disguised: &mut Disguised) {
        disguised.client = self.hide(disguised.client);
        disguised.hides_answers = true;
        if let Some(subnet) = &mut disguised.client_subnet {
            let kept = if subnet.address.ip().is_ipv4() {
                self.privacy.mask.0
            } else {
                self.privacy.mask.1
            };
            subnet.prefix = subnet.prefix.min(kept);
            subnet.address = self
                .hide(subnet.address)
                .masked(subnet.prefix, subnet.prefix);
        }
        let Some(flags) = transaction
            .response
            .map(|response| response.message.flags())
        else {
            return;
        };
        let recursion = transaction.query.map_or(flags, |query| query.flags).rd() && flags.ra();
        disguised.cache_key = match (flags.aa(), flags.ra()) {
            (true, _) if !recursion => Some(self.upstream_key(transaction.stream.client.address)),
            (false, true) => Some(self.client_side_key(transaction.stream.server.address)),
            _ => None,
        };
    }

    fn hide(&mut self, address: Address) -> Address {
        let (v4, v6) = self.privacy.mask;
        let masked = address.masked(v4, v6);
        let Some(cipher) = &self.cipher else {
            return masked;
        };
        remembered(&mut self.pseudonyms, masked, || {
            Address::from(cipher.encrypt_ipaddr(masked.ip())).masked(v4, v6)
        })
    }

    fn upstream_key(&mut self, address: Address) -> i64 {
        remembered(&mut self.upstream_keys, address, || {
            self.privacy.cache_key(b"", address)
        })
    }

    fn client_side_key(&mut self, address: Address) -> i64 {
        remembered(&mut self.client_side_keys, address, || {
            let upstream = self.privacy.cache_key(b"", address);
            let Some(links) = &self.privacy.links else {
                return upstream;
            };
            let client_side = self.privacy.cache_key(b"client side", address);
            let added = links
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .add(client_side, upstream);
            // A disk that takes no link takes no rows either, and that failure is reported.
            self.unlinked += u64::from(!added.unwrap_or(false));
            client_side
        })
    }
}

fn remembered<T: Copy>(
    known: &mut HashMap<Address, T, RandomState>,
    address: Address,
    compute: impl FnOnce() -> T,
) -> T {
    if known.len() == MAX_REMEMBERED {
        known.clear();
    }
    *known.entry(address).or_insert_with(compute)
}
