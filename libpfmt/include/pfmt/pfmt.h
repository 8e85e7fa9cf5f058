/*
 * libpfmt: signed, self-repairing containers for model checkpoints.
 *
 * Rules that hold for every function:
 *  - A leading `**out` parameter receives an object that the caller frees; on failure it is NULL.
 *    A returned pointer is borrowed, and lives as long as the object it came from.
 *  - `runtime`, `options` and `error` may be NULL.
 *  - A struct of options starts with `struct_size`, which must be its size. That catches a program
 *    that was compiled with other headers. Zero selects a field's default.
 *  - The library never exits, prints only to a stream that it is given, and has no global state
 *    (git.h names what libgit2 has). One object is used by one thread at a time, but threads can
 *    share a reader.
 */
#ifndef PFMT_PFMT_H
#define PFMT_PFMT_H

#include <pfmt/audit.h>
#include <pfmt/bundle.h>
#include <pfmt/describe.h>
#include <pfmt/diff.h>
#include <pfmt/drill.h>
#include <pfmt/follow.h>
#include <pfmt/git.h>
#include <pfmt/guard.h>
#include <pfmt/harden.h>
#include <pfmt/infer.h>
#include <pfmt/key.h>
#include <pfmt/mount.h>
#include <pfmt/pack.h>
#include <pfmt/policy.h>
#include <pfmt/promote.h>
#include <pfmt/reader.h>
#include <pfmt/rekey.h>
#include <pfmt/release.h>
#include <pfmt/remote.h>
#include <pfmt/report.h>
#include <pfmt/trace.h>

#define PFMT_VERSION "0.2.0"

#endif
