//! Kerberos tickets, one private set per client.
//!
//! librdkafka would run `kinit` through a shell into the process's one credential cache, so that
//! two principals overwrite each other. Instead each client logs in to a cache in memory, and
//! its broker threads select that cache, which MIT's GSSAPI remembers per thread.

use std::ffi::{CString, c_char, c_void};
use std::ptr::{null, null_mut};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::ffi::string;

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Login {
    pub keytab: String,
    pub principal: String,
    /// The least time between two logins. Zero logs in once.
    pub relogin: Duration,
}

type Handle = *mut c_void;

#[link(name = "gssapi_krb5")]
unsafe extern "C" {
    fn gss_krb5_ccache_name(minor: *mut u32, name: *const c_char, previous: *mut *const c_char) -> u32;
}

#[link(name = "krb5")]
unsafe extern "C" {
    fn krb5_init_context(context: *mut Handle) -> i32;
    fn krb5_free_context(context: Handle);
    fn krb5_get_error_message(context: Handle, code: i32) -> *const c_char;
    fn krb5_free_error_message(context: Handle, message: *const c_char);
    fn krb5_parse_name(context: Handle, name: *const c_char, principal: *mut Handle) -> i32;
    fn krb5_free_principal(context: Handle, principal: Handle);
    fn krb5_kt_resolve(context: Handle, name: *const c_char, keytab: *mut Handle) -> i32;
    fn krb5_kt_close(context: Handle, keytab: Handle) -> i32;
    fn krb5_cc_resolve(context: Handle, name: *const c_char, cache: *mut Handle) -> i32;
    fn krb5_cc_close(context: Handle, cache: Handle) -> i32;
    fn krb5_cc_destroy(context: Handle, cache: Handle) -> i32;
    fn krb5_get_init_creds_opt_alloc(context: Handle, options: *mut Handle) -> i32;
    fn krb5_get_init_creds_opt_set_out_ccache(context: Handle, options: Handle, cache: Handle) -> i32;
    fn krb5_get_init_creds_opt_free(context: Handle, options: Handle);
    fn krb5_init_creds_init(
        context: Handle,
        principal: Handle,
        prompter: *const c_void,
        data: *mut c_void,
        start: i32,
        options: Handle,
        exchange: *mut Handle,
    ) -> i32;
    fn krb5_init_creds_set_keytab(context: Handle, exchange: Handle, keytab: Handle) -> i32;
    fn krb5_init_creds_get(context: Handle, exchange: Handle) -> i32;
    fn krb5_init_creds_free(context: Handle, exchange: Handle);
}

pub(crate) struct Tickets {
    login: Login,
    cache: CString,
    last_login: Mutex<Option<Instant>>,
}

impl Tickets {
    pub fn new(login: Login) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let cache = CString::new(format!("MEMORY:kadb_fdw_{}", NEXT.fetch_add(1, Ordering::Relaxed)));
        Self { login, cache: cache.unwrap_or_default(), last_login: Mutex::new(None) }
    }

    /// Call on a broker thread that is about to authenticate. It may wait for the KDC.
    pub fn prepare(&self) -> Result<(), String> {
        // SAFETY: the name is a C string, which the call copies.
        unsafe { gss_krb5_ccache_name(&mut 0, self.cache.as_ptr(), null_mut()) };
        let mut last = self.last_login.lock().map_err(|error| error.to_string())?;
        if last.is_none_or(|last| !self.login.relogin.is_zero() && last.elapsed() >= self.login.relogin) {
            match self.log_in() {
                Ok(()) => *last = Some(Instant::now()),
                Err(why) if last.is_none() => {
                    return Err(format!("Kerberos login as {} failed: {why}", self.login.principal));
                }
                // The tickets of the previous login may still be good.
                Err(_) => {}
            }
        }
        Ok(())
    }

    fn log_in(&self) -> Result<(), String> {
        let c_string = |text: &str| CString::new(text).map_err(|error| error.to_string());
        let (name, path) = (c_string(&self.login.principal)?, c_string(&self.login.keytab)?);
        let [mut context, mut principal, mut keytab, mut cache, mut options, mut exchange] = [null_mut(); 6];
        // SAFETY: each call gets C strings and handles that earlier calls made, since the first
        // failure skips the rest. Each handle is freed once, and the functions that are called
        // without a check accept null.
        unsafe {
            if krb5_init_context(&mut context) != 0 {
                return Err("the Kerberos configuration cannot be read".into());
            }
            let check = |code: i32| {
                let message = (code != 0).then(|| krb5_get_error_message(context, code));
                message.map_or(Ok(()), |message| {
                    let text = string(message);
                    krb5_free_error_message(context, message);
                    Err(text)
                })
            };
            let result = (|| {
                check(krb5_parse_name(context, name.as_ptr(), &mut principal))?;
                check(krb5_kt_resolve(context, path.as_ptr(), &mut keytab))?;
                check(krb5_cc_resolve(context, self.cache.as_ptr(), &mut cache))?;
                check(krb5_get_init_creds_opt_alloc(context, &mut options))?;
                check(krb5_get_init_creds_opt_set_out_ccache(context, options, cache))?;
                check(krb5_init_creds_init(context, principal, null(), null_mut(), 0, options, &mut exchange))?;
                check(krb5_init_creds_set_keytab(context, exchange, keytab))?;
                check(krb5_init_creds_get(context, exchange))
            })();
            krb5_init_creds_free(context, exchange);
            krb5_get_init_creds_opt_free(context, options);
            if !cache.is_null() {
                krb5_cc_close(context, cache);
            }
            if !keytab.is_null() {
                krb5_kt_close(context, keytab);
            }
            krb5_free_principal(context, principal);
            krb5_free_context(context);
            result
        }
    }
}

impl Drop for Tickets {
    fn drop(&mut self) {
        let (mut context, mut cache) = (null_mut(), null_mut());
        // SAFETY: each handle is used only after the call that makes it has succeeded.
        unsafe {
            if krb5_init_context(&mut context) == 0 {
                if krb5_cc_resolve(context, self.cache.as_ptr(), &mut cache) == 0 {
                    krb5_cc_destroy(context, cache);
                }
                krb5_free_context(context);
            }
        }
    }
}
