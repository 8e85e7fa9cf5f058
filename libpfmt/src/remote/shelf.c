#include "remote/shelf.h"

#include "core/base/path.h"
#include "core/container/seals.h"
#include "model/formats/base/word_list.h"
#include "remote/block_cache.h"
#include "remote/http/url.h"
#include "remote/table.h"

#include <stdio.h>

/* A few small reads get a request each. Many, as when damage is decoded, go through the cache. */
#define SMALL_READ_SIZE (32 * PFMT_KIB)
#define MAX_SMALL_READS 16

#define LENT_BLOCK_SIZE 512

typedef struct {
    pfmt_shelf shelf;
    pfmt_remote *remote;
    const char *folder; /* the start of its files' listed names: "", or it ends with a slash */
    bool lends;
    atomic_bool has_told_absence;
    pfmt_shared_scratch scratch; /* one for all files, which can be thousands */
} remote_shelf;

typedef struct {
    remote_shelf *shelf;
    const pfmt_remote_file *file;
    pfmt_remote_file unlisted; /* behind a URL */
    pfmt_remote_part part;
    pfmt_block_cache cache;
    atomic_size_t small_reads;

    pfmt_lock lock; /* guards the first request, which sets the fields below and the cache's size */
    bool is_asked;
    bool is_absent;
} member;

bool pfmt_remote_is_seal(const pfmt_remote *remote, const pfmt_remote_file *file)
{
    char subject[PFMT_MAX_PATH_SIZE + 1];
    if (!pfmt_is_seal_name(file->name))
        return false;
    snprintf(subject, sizeof subject, "%.*s", (int)(strlen(file->name) - strlen(PFMT_SEAL_SUFFIX)),
             file->name);
    return remote->named || pfmt_is_folder_seal_name(file->name) ||
           pfmt_remote_find(remote, subject);
}

static pfmt_status find_seal_of_named(const pfmt_remote_file **out, pfmt_remote *remote)
{
    if (pfmt_ends_with(remote->named, ".pdm"))
        return PFMT_OK;
    if (remote->transport == &pfmt_transport_url)
        return pfmt_url_find_seal(out, remote);
    const bool is_seal = pfmt_is_seal_name(remote->named);
    const char *name =
        pfmt_arena_format(&remote->arena, "%s%s", remote->named, is_seal ? "" : PFMT_SEAL_SUFFIX);
    if (!name)
        return pfmt_fail_memory(&remote->error);
    return is_seal || !pfmt_is_folder_seal_name(name)
               ? pfmt_remote_look_up(out, remote, name, &remote->error)
               : PFMT_OK;
}

pfmt_status pfmt_remote_find_seal(const pfmt_remote_file **out, pfmt_remote *remote)
{
    *out = NULL;
    if (remote->named)
        return find_seal_of_named(out, remote);
    if ((*out = pfmt_remote_find(remote, PFMT_FOLDER_SEAL)))
        return PFMT_OK;
    size_t seals = 0, pdms = 0;
    for (const pfmt_remote_file *file = remote->files;
         file < PFMT_END_OF(remote->files, remote->file_count); file++) {
        pdms += pfmt_ends_with(file->name, ".pdm");
        if (pfmt_remote_is_seal(remote, file) && seals++ == 0)
            *out = file;
    }
    if (seals == 1 && pdms == 0)
        return PFMT_OK;
    *out = NULL;
    return seals < 2 || pdms > 0 ? PFMT_OK
                                 : pfmt_fail_hint(&remote->error, PFMT_ERR_USAGE,
                                                  "add the path of one to the reference",
                                                  "it holds %zu sealed models", seals);
}

pfmt_status pfmt_remote_choose_model(const pfmt_remote_file **out, pfmt_remote *remote)
{
    PFMT_TRY(pfmt_remote_find_seal(out, remote));
    return *out ? PFMT_OK : pfmt_remote_choose_pdm(out, remote);
}

const char *pfmt_remote_model_name(pfmt_remote *remote, const pfmt_remote_file *file)
{
    if (strcmp(file->name, PFMT_FOLDER_SEAL) == 0 ||
        (remote->transport->list_tags && pfmt_remote_is_seal(remote, file)))
        return remote->shown;
    const char *name = pfmt_remote_name_of(remote, file);
    if (!name || !pfmt_remote_is_seal(remote, file))
        return name;
    const char *ending = pfmt_is_folder_seal_name(name) ? "/" PFMT_FOLDER_SEAL : PFMT_SEAL_SUFFIX;
    return pfmt_arena_format(&remote->arena, "%.*s", (int)(strlen(name) - strlen(ending)), name);
}

static void tell_absence(remote_shelf *self, const char *name)
{
    if (self->lends && !atomic_exchange(&self->has_told_absence, true))
        pfmt_job_notice(self->remote->job, "%.500s has no file \"%.400s\"", self->remote->shown,
                        name);
}

/* Its first byte shows whether a file is there, how large it is, and whether it comes in ranges. */
static pfmt_status ask_first(member *self, pfmt_error *error)
{
    pfmt_remote *remote = self->shelf->remote;
    pfmt_byte_range first = {{0, 1}, &(uint8_t){0}};
    const pfmt_status status = pfmt_fetch(remote, self->file, &first, error);
    self->is_absent = first.refusal == 404 || first.refusal == 410;
    if (self->is_absent) {
        tell_absence(self->shelf, self->file->name);
        self->cache.size = 0;
        return PFMT_OK;
    }
    PFMT_TRY(status);
    if (!first.was_ignored && first.total != PFMT_UNKNOWN_SIZE) {
        self->cache.size = pfmt_min(self->cache.size, first.total);
        return PFMT_OK;
    }
    if (self->shelf->lends)
        pfmt_job_notice(remote->job, "the server sends no ranges, so all of \"%.400s\" is fetched",
                        self->file->name);
    return pfmt_block_cache_fill_at_once(&self->cache, error);
}

static pfmt_status prepare(member *self, pfmt_error *error)
{
    PFMT_TRY(pfmt_job_wait_for(NULL, self->shelf->remote->job, &self->lock, error));
    const pfmt_status status = self->is_asked ? PFMT_OK : ask_first(self, error);
    self->is_asked = status == PFMT_OK;
    pfmt_lock_give(&self->lock);
    return status;
}

static pfmt_status read_padded(member *self, pfmt_extent extent, uint8_t *bytes, pfmt_error *error)
{
    PFMT_TRY(prepare(self, error));
    pfmt_byte_range range = {pfmt_extent_overlap(extent, (pfmt_extent){0, self->cache.size}),
                             bytes};
    const uint64_t size = range.wanted.size;
    memset(bytes + size, 0, extent.size - size);
    if (size == 0)
        return PFMT_OK;
    if (pfmt_block_cache_has(&self->cache, range.wanted) ||
        (!self->shelf->lends && size < SMALL_READ_SIZE && ++self->small_reads > MAX_SMALL_READS))
        return pfmt_block_cache_read(&self->cache, range.wanted, bytes, error);
    PFMT_TRY(pfmt_fetch(self->shelf->remote, self->file, &range, error));
    return range.arrived == size ? PFMT_OK : pfmt_remote_fail_changed(error);
}

static pfmt_status read_at(const pfmt_input *input, pfmt_extent extent, void *bytes,
                           pfmt_error *error)
{
    return pfmt_error_locate(error, read_padded(input->context, extent, bytes, error), input->path);
}

/* A failure here shows again when the bytes are read. */
static void prefetch(const pfmt_input *input, pfmt_extent extent)
{
    member *self = input->context;
    if (!self->shelf->lends || prepare(self, NULL) != PFMT_OK)
        return;
    extent = pfmt_extent_overlap(extent, (pfmt_extent){0, self->cache.size});
    if (extent.size > 0)
        (void)!pfmt_block_cache_fill(&self->cache, extent, NULL);
}

static void close_member(pfmt_input *input)
{
    member *self = input->context;
    pfmt_block_cache_release(&self->cache);
    free(self->part.target);
    free(self);
}

/* Leaves `file` NULL if the place is known to lack it. */
static pfmt_status find_member(member *self, const char *name, pfmt_error *error)
{
    pfmt_remote *remote = self->shelf->remote;
    const char *listed = pfmt_arena_format(&remote->arena, "%s%s", self->shelf->folder, name);
    if (!listed)
        return pfmt_fail_memory(error);
    PFMT_TRY(pfmt_remote_look_up(&self->file, remote, listed, error));
    if (self->file || remote->transport != &pfmt_transport_url)
        return PFMT_OK;
    self->part = (pfmt_remote_part){pfmt_url_beside(remote, listed), PFMT_UNKNOWN_SIZE};
    self->unlisted = (pfmt_remote_file){listed, &self->part, 1};
    self->file = &self->unlisted;
    return self->part.url ? PFMT_OK : pfmt_fail_memory(error);
}

/* Sets `size` to the file's own, if that can matter. One byte too many tells as much as more. */
static pfmt_status measure(member *self, uint64_t *size, pfmt_error *error)
{
    remote_shelf *shelf = self->shelf;
    const uint64_t listed = pfmt_remote_file_size(self->file);
    self->cache = (pfmt_block_cache){shelf->remote, self->file, pfmt_min(listed, *size + 1),
                                     .block_size = shelf->lends ? LENT_BLOCK_SIZE : 0,
                                     .shared = &shelf->scratch};
    self->cache.base = shelf->scratch.size;
    shelf->scratch.size += self->cache.size;
    if (listed == PFMT_UNKNOWN_SIZE && shelf->lends)
        return PFMT_OK;
    if (listed == PFMT_UNKNOWN_SIZE)
        PFMT_TRY(prepare(self, error));
    *size = self->cache.size;
    return PFMT_OK;
}

static pfmt_status open_file(pfmt_input *input, const pfmt_shelf *shelf, const char *name,
                             uint64_t size, pfmt_error *error)
{
    static const pfmt_input_kind kind = {read_at, close_member, prefetch, .is_slow = true};
    remote_shelf *owner = shelf->context;
    member *self = calloc(1, sizeof *self);
    *input = (pfmt_input){0};
    if (!self)
        return pfmt_fail_memory(error);
    self->shelf = owner;
    pfmt_status status = find_member(self, name, error);
    if (status == PFMT_OK && self->file)
        status = measure(self, &size, error);
    if (status == PFMT_OK && self->file && !self->is_absent)
        return pfmt_input_create(input, &kind, self, size, owner->remote->shown, error);
    if (status == PFMT_OK)
        tell_absence(owner, name);
    close_member(&(pfmt_input){.context = self});
    return status;
}

static pfmt_status list_folder(pfmt_name_set *names, const pfmt_shelf *shelf, const char *folder,
                               pfmt_error *error)
{
    const remote_shelf *self = shelf->context;
    char name[PFMT_MAX_PATH_SIZE + 2];
    for (size_t index = 0; index < self->remote->file_count; index++) {
        const char *rest = pfmt_after(self->remote->files[index].name, self->folder);
        if (!rest || !(rest = pfmt_after(rest, folder)))
            continue;
        snprintf(name, sizeof name, "%.*s", (int)strcspn(rest, "/") + 1, rest);
        if (names->count == 0 || strcmp(names->names[names->count - 1], name) != 0)
            PFMT_TRY(pfmt_name_set_add(names, name, error));
    }
    pfmt_name_set_sort(names);
    return PFMT_OK;
}

pfmt_status pfmt_remote_shelf_new(pfmt_shelf **out, pfmt_remote *remote,
                                  const pfmt_remote_file *seal, bool lends, pfmt_error *error)
{
    const char *path = seal ? seal->name : "", *name = (const char *)pfmt_path_name(path).data;
    const char *folder = pfmt_arena_format(&remote->arena, "%.*s", (int)(name - path), path);
    const char *subject = seal ? NULL : remote->named;
    if (seal && !pfmt_is_folder_seal_name(name) &&
        !(subject = pfmt_arena_format(&remote->arena, "%.*s",
                                      (int)(strlen(name) - strlen(PFMT_SEAL_SUFFIX)), name)))
        return pfmt_fail_memory(error);
    remote_shelf *self = folder ? calloc(1, sizeof *self) : NULL;
    if (!self)
        return pfmt_fail_memory(error);
    const bool can_list = remote->transport != &pfmt_transport_url;
    *self = (remote_shelf){
        {subject, open_file, can_list ? list_folder : NULL, self}, remote, folder, lends};
    *out = &self->shelf;
    return PFMT_OK;
}

void pfmt_remote_shelf_free(pfmt_shelf *shelf)
{
    remote_shelf *self = shelf ? shelf->context : NULL;
    if (self)
        pfmt_output_close(&self->scratch.output);
    free(self);
}
