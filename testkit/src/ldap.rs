//! Debian's slapd on loopback, with a few people and groups.

use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::process::{Process, program};
use crate::{Certificate, wait_for};

/// The top of its tree. People are under `ou=people`, and groups under `ou=groups`.
pub const BASE: &str = "dc=example,dc=org";
/// The only account that may search, and its password.
pub const READER: (&str, &str) = ("cn=reader,dc=example,dc=org", "the reader's password");

/// As in Active Directory.
const ACCOUNT_CONTROL: &str =
    "attributetype ( 1.2.840.113556.1.4.8 NAME 'userAccountControl' SYNTAX 1.3.6.1.4.1.1466.115.121.1.27 )\n";

/// A running directory. It is killed when dropped.
pub struct Slapd {
    /// Its `ldap://` address, which takes StartTLS.
    pub url: String,
    /// Who signed its certificate.
    pub ca: PathBuf,
    folder: PathBuf,
    _process: Process,
}

/// The DN of the person `name`.
pub fn person(name: &str) -> String {
    format!("uid={name},ou=people,{BASE}")
}

fn entries(people: &[&str], groups: &[(&str, &[&str])]) -> String {
    let mut ldif = format!("dn: {BASE}\nobjectClass: dcObject\nobjectClass: organization\ndc: example\no: Example\n");
    for unit in ["people", "groups"] {
        ldif += &format!("\ndn: ou={unit},{BASE}\nobjectClass: organizationalUnit\nou: {unit}\n");
    }
    for name in people {
        ldif += &format!("\ndn: {}\nobjectClass: inetOrgPerson\nuid: {name}\ncn: {name}\nsn: {name}\n", person(name));
        ldif += &format!("employeeNumber: id-{name}\nuserPassword: secret of {name}\n");
    }
    for (name, members) in groups {
        ldif +=
            &format!("\ndn: cn={name},ou=groups,{BASE}\nobjectClass: groupOfNames\ncn: {name}\nmember: {}\n", READER.0);
        members.iter().for_each(|member| ldif += &format!("member: {}\n", person(member)));
    }
    ldif
}

fn run(command: &mut Command) {
    let output = command.output().expect("slapd and ldap-utils are installed; `make test` does that");
    assert!(output.status.success(), "{output:?}");
}

impl Slapd {
    /// Each person has the password `secret of NAME`, and the `employeeNumber` `id-NAME`. Like some directories in the
    /// field, it takes a bind with a name and no password for an anonymous one.
    pub fn start(folder: &Path, people: &[&str], groups: &[(&str, &[&str])]) -> Self {
        let folder = folder.join("ldap");
        std::fs::create_dir(&folder).expect("a writable folder");
        let Certificate { ca, certificate, key } = Certificate::new(&folder);
        let schemas =
            ["core", "cosine", "inetorgperson", "nis"].map(|name| format!("include /etc/ldap/schema/{name}.schema\n"));
        let config = format!(
            "{}{ACCOUNT_CONTROL}modulepath /usr/lib/ldap\nmoduleload back_mdb\nallow bind_anon_dn\nTLSCertificateFile {certificate:?}\n\
             TLSCertificateKeyFile {key:?}\ndatabase mdb\ndirectory {folder:?}\nsuffix {BASE:?}\nrootdn {:?}\nrootpw {:?}\n\
             access to * by anonymous auth\n",
            schemas.concat(),
            READER.0,
            READER.1
        );
        let (config_file, ldif) = (folder.join("slapd.conf"), folder.join("entries.ldif"));
        std::fs::write(&config_file, config).expect("a writable folder");
        std::fs::write(&ldif, entries(people, groups)).expect("a writable folder");
        run(Command::new(program("slapadd")).arg("-f").arg(&config_file).arg("-l").arg(ldif));

        let address =
            TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).and_then(|free| free.local_addr()).expect("a free port");
        let (url, mut command) = (format!("ldap://{address}"), Command::new(program("slapd")));
        let process =
            Process::spawn(command.args(["-d", "none", "-h", &url, "-f"]).arg(config_file), &folder.join("log"));
        wait_for("slapd to listen", || TcpStream::connect(address).ok());
        Self { url, ca, folder, _process: process }
    }

    /// Takes the person `name` out of `group`.
    pub fn remove_member(&self, group: &str, name: &str) {
        let change =
            format!("dn: cn={group},ou=groups,{BASE}\nchangetype: modify\ndelete: member\nmember: {}\n", person(name));
        self.change(&change);
    }

    /// Applies LDIF.
    pub fn change(&self, change: &str) {
        let file = self.folder.join("change.ldif");
        std::fs::write(&file, change).expect("a writable folder");
        run(Command::new("ldapmodify").args(["-x", "-H", &self.url, "-D", READER.0, "-w", READER.1, "-f"]).arg(file));
    }
}
