/* Zip and tar files, made of files in the test's folder. */
#ifndef PFMT_TESTS_ARCHIVES_H
#define PFMT_TESTS_ARCHIVES_H

#include "support/files.h"

typedef struct {
    const char *name;
    const char *content; /* the file that it holds, unless that is `name` */
    const char *link;    /* or else what it links to */
} member;

#define MEMBERS(...) ((const member[]){__VA_ARGS__, {0}})

/* The path's ending chooses the format. The members end with one that has no name. */
void write_archive(const char *path, const member *members);

/* Under any name, with libarchive's options, such as "compression=store". */
void write_zip(const char *path, const char *options, const member *members);

#endif
