//! Generates the bindings from the headers of the server that `PG_CONFIG` names.

use std::error::Error;
use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

use quote::quote;

const C_FILES: [&str; 2] = ["shim.c", "insert.c"];

/// All that `src/host/` uses. Types come along with the functions and variables.
const ITEMS: &str = "kadb_.* ActivePortal Append BoolExpr CURSOR_OPT_SCROLL Const CurrentMemoryContext CurrentResourceOwner DefElem \
    ErrorData FormData_pg_class Gp_role OpExpr PG_exception_stack QueryFinishPending \
    RangeVar ReturnSetInfo SPI_processed SPI_tuptable ScalarArrayOpExpr SubqueryScan SysCacheIdentifier Var XactIsoLevel \
    XactReadOnly cpu_tuple_cost error_context_stack gp_session_id work_mem ERROR NOTICE WARNING \
    CopyErrorData CreateTupleDescCopy DefineCustomBoolVariable DefineCustomIntVariable ExecInitExpr \
    ExecutorMarkTransactionDoesWrites ExplainPropertyText FlushErrorState FreeErrorData GUC_UNIT_MS \
    GetCurrentStatementStartTimestamp GetCurrentSubTransactionId \
    GetDatabaseEncoding GetForeignColumnOptions GetForeignDataWrapper GetForeignServer \
    GetForeignServerByName GetForeignTable GetLatestSnapshot GetTransactionSnapshot GetUserId GetUserIdAndSecContext \
    GetUserMapping IsTransactionState LockDatabaseObject LockRelationOid MemoryContextReset OidFunctionCall1Coll \
    PopActiveSnapshot PushActiveSnapshot RecoveryInProgress RegisterResourceReleaseCallback \
    RegisterSubXactCallback RegisterXactCallback RelationClose RelationIdGetRelation \
    SPI_getvalue SPI_prepare SearchSysCacheExists SetUserIdAndSecContext bms_is_member bms_num_members \
    construct_md_array contain_subplans contain_var_clause \
    contain_volatile_functions cstring_to_text deconstruct_array defGetString exprType extract_actual_clauses \
    fmgr_info format_type_be getBaseTypeAndTypmod getTypeInputInfo get_call_result_type get_element_type \
    get_func_name get_func_namespace get_namespace_name get_namespace_oid get_opname get_rel_relkind get_relname_relid \
    get_typlenbyvalalign getgpsegmentCount has_privs_of_role lappend makeConst on_proc_exit palloc pfree \
    pg_class_aclcheck pg_detoast_datum pstrdup quote_identifier quote_literal_cstr repalloc superuser_arg \
    text_to_cstring tuplestore_begin_heap tuplestore_end tuplestore_gettupleslot tuplestore_putvalues \
    tuplestore_rescan untransformRelOptions \
    AbortCurrentTransaction AtEOXact_GUC BGW.* BackgroundWorkerUnblockSignals BeginInternalSubTransaction \
    CommitTransactionCommand MakePerTupleExprContext OutputFunctionCall getTypeOutputInfo \
    ConditionalLockRelationOid Interval LOG FATAL LockAcquire LockTagType MyDatabaseId NewGUCNestLevel PG_VERSION_NUM \
    PostmasterPid ProcessConfigFile RegisterBackgroundWorker RegisterDynamicBackgroundWorker \
    ReleaseCurrentSubTransaction RollbackAndReleaseCurrentSubTransaction SPI_OK_.* \
    SetCurrentStatementStartTimestamp StartTransactionCommand StatementTimeout TargetEntry TopMemoryContext \
    UnlockRelationOid debug_query_string emit_log_hook enable_hashjoin enable_mergejoin enable_nestloop \
    format_type_with_typemod get_extension_oid get_view_query optimizer pg_parse_query pgstat_report_activity \
    pgstat_report_appname pgstat_report_stat proc_exit process_shared_preload_libraries_in_progress";

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-env-changed=PG_CONFIG");
    for file in C_FILES {
        println!("cargo::rerun-if-changed={file}");
    }
    let pg_config = env::var("PG_CONFIG").unwrap_or_else(|_| "pg_config".into());
    let ask = |what: &str| -> Result<PathBuf, Box<dyn Error>> {
        let output = Command::new(&pg_config).arg(what).output().map_err(|error| format!("{pg_config}: {error}"))?;
        Ok(String::from_utf8(output.stdout)?.trim().into())
    };
    let include = ask("--includedir-server")?;
    if !fs::read_to_string(include.join("pg_config.h"))?.contains("GP_VERSION_NUM") {
        return Err(format!("{pg_config} is not Greenplum's; set PG_CONFIG").into());
    }

    let mut shim = cc::Build::new();
    // This field came with a minor release of PostgreSQL 12, so no version number tells.
    if fs::read_to_string(include.join("nodes/execnodes.h"))?.contains("es_epq_active") {
        shim.define("KADB_EPQ_ACTIVE", None);
    }
    shim.files(C_FILES)
        .includes([&include, &ask("--includedir")?, &ask("--pkgincludedir")?.join("internal")])
        .define("_GNU_SOURCE", None)
        .warnings(false);
    shim.flag("-std=gnu11").flag("-fno-strict-aliasing").flag("-fwrapv");
    shim.flag("-Werror=implicit-function-declaration").flag("-Werror=incompatible-pointer-types").compile("kadb_shim");

    let bindings = bindgen::builder()
        .header("shim.h")
        .clang_args(["-std=gnu11", "-D_GNU_SOURCE", &format!("-I{}", include.display())])
        .parse_callbacks(Box::new(bindgen::CargoCallbacks::new()))
        .allowlist_item(ITEMS.split_whitespace().collect::<Vec<_>>().join("|"))
        .blocklist_type("Datum|Oid|bool_")
        .default_enum_style(bindgen::EnumVariation::ModuleConsts)
        .rustified_non_exhaustive_enum("NodeTag")
        .default_non_copy_union_style(bindgen::NonCopyUnionStyle::ManuallyDrop)
        .override_abi(bindgen::Abi::CUnwind, ".*")
        .derive_debug(false)
        .generate_comments(false)
        .layout_tests(false)
        .formatter(bindgen::Formatter::None)
        .generate()?;
    let guarded = guard_functions(syn::parse_file(&bindings.to_string())?);
    Ok(fs::write(PathBuf::from(env::var("OUT_DIR")?).join("bindings.rs"), guarded)?)
}

/// Wraps each function that can raise an error in `crate::guard`, as pgrx does.
fn guard_functions(file: syn::File) -> String {
    let items = file.items.into_iter().map(|item| {
        let syn::Item::ForeignMod(block) = &item else { return quote!(#item) };
        let [syn::ForeignItem::Fn(function)] = block.items.as_slice() else { return quote!(#item) };
        let syn::Signature { ident, inputs, output, .. } = &function.sig;
        if ident.to_string().starts_with("kadb_pure_") {
            return quote!(#item);
        }
        let names = inputs
            .iter()
            .filter_map(|input| if let syn::FnArg::Typed(typed) = input { Some(&typed.pat) } else { None });
        quote! {
            pub unsafe fn #ident(#inputs) #output {
                #item
                unsafe { crate::guard(move || #ident(#(#names),*)) }
            }
        }
    });
    items.map(|item| format!("{item}\n")).collect()
}
