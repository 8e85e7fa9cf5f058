#include "remote/oci/layers.h"

#include "core/container/reader.h"

#define DEFAULT_LAYER_SIZE PFMT_GIB

/* A manifest with this many layers has about 1 MiB, and Amazon's registry takes 4,200. */
#define MAX_LAYERS 4000

/* A stored file gets layers of its own if it has this share of a layer, and not too many do. */
#define LARGE_FILE_SHARE 64
#define MAX_LARGE_FILES 500

/* Returns where a stored file's chunks lie in the .pdm. */
static pfmt_extent place_of(const pfmt_manifest *manifest, size_t file)
{
    const pfmt_layout *layout = &manifest->layout;
    const pfmt_extent content = manifest->contents.items[file].extent;
    if (!layout->index || content.size == 0)
        return (pfmt_extent){layout->data.offset + content.offset, content.size};
    const pfmt_extent chunks = pfmt_layout_chunks_of(layout, content);
    const uint64_t start = pfmt_layout_chunk(layout, chunks.offset).offset;
    return (pfmt_extent){start, pfmt_layout_chunk(layout, pfmt_extent_end(chunks)).offset - start};
}

static uint64_t least_large_size(const pfmt_manifest *manifest, uint64_t layer_size)
{
    for (uint64_t least = layer_size / LARGE_FILE_SHARE + 1;; least *= 2) {
        size_t count = 0;
        for (size_t file = 0; file < manifest->contents.file_count; file++)
            count += place_of(manifest, file).size >= least;
        if (count <= MAX_LARGE_FILES)
            return least;
    }
}

typedef struct {
    pfmt_layers *layers;
    pfmt_remote *remote;
    uint64_t layer_size;
    uint64_t end; /* of the layers so far */
} cutter;

/* Cuts all up to `end` into equal layers, so the cuts within a file depend on that file alone. */
static pfmt_status cut_until(cutter *self, uint64_t end)
{
    if (end <= self->end)
        return PFMT_OK;
    const pfmt_extent span = {self->end, end - self->end};
    const uint64_t count = pfmt_divide_up(span.size, self->layer_size);
    if (self->layers->count + count > MAX_LAYERS)
        return pfmt_fail_hint(&self->remote->error, PFMT_ERR_USAGE, "pass a larger --layer-size",
                              "it would have more than %d layers", MAX_LAYERS);
    for (uint64_t index = 0; self->end < end; index++) {
        const pfmt_extent piece = pfmt_extent_piece(span, pfmt_divide_up(span.size, count), index);
        pfmt_blob *layer = PFMT_APPEND(self->layers->blobs, self->layers->count);
        if (!layer)
            return pfmt_fail_memory(&self->remote->error);
        *layer = self->remote->whole;
        layer->offset = piece.offset;
        layer->size = piece.size;
        self->end = pfmt_extent_end(piece);
    }
    return PFMT_OK;
}

/* A hardened model's tensors follow its files, and count as one more file. */
static pfmt_status cut_at_files(cutter *self, const pfmt_manifest *manifest)
{
    const pfmt_contents *contents = &manifest->contents;
    const pfmt_layout *layout = &manifest->layout;
    const uint64_t least = least_large_size(manifest, self->layer_size);
    for (size_t file = 0; file < contents->file_count; file++) {
        const pfmt_extent place = place_of(manifest, file);
        if (place.size < least)
            continue;
        PFMT_TRY(cut_until(self, place.offset));
        PFMT_TRY(cut_until(self, pfmt_extent_end(place)));
    }
    if (contents->item_count == contents->file_count || !layout->index)
        return PFMT_OK;
    const uint64_t first =
        pfmt_chunk_index_find(layout->index, contents->items[contents->file_count].extent.offset);
    PFMT_TRY(cut_until(self, pfmt_layout_chunk(layout, first).offset));
    return cut_until(self, pfmt_layout_chunk(layout, layout->index->count).offset);
}

/* Other clients cannot join layers, so a sealed file is one layer, whatever its size. */
static pfmt_status take_sealed(pfmt_layers *layers, pfmt_remote *remote)
{
    const pfmt_sealed_upload *sealed = &remote->sealed;
    if (sealed->count > MAX_LAYERS)
        return pfmt_fail_hint(&remote->error, PFMT_ERR_USAGE, "pack it first, or use a bucket",
                              "it has more than %d files, and each would be a layer",
                              MAX_LAYERS - 1);
    if (!(layers->blobs = pfmt_allocate(sealed->count, sizeof *layers->blobs)))
        return pfmt_fail_memory(&remote->error);
    memcpy(layers->blobs, sealed->blobs, sealed->count * sizeof *layers->blobs);
    remote->layer_count = layers->count = sealed->count;
    return PFMT_OK;
}

pfmt_status pfmt_layers_cut(pfmt_layers *layers, pfmt_remote *remote, const pfmt_reader *reader)
{
    cutter self = {layers, remote,
                   remote->options.layer_size ? remote->options.layer_size : DEFAULT_LAYER_SIZE};
    *layers = (pfmt_layers){0};
    if (remote->sealed.count > 0)
        return take_sealed(layers, remote);
    if (remote->whole.size > self.layer_size)
        PFMT_TRY(cut_at_files(&self, pfmt_reader_manifest(reader)));
    PFMT_TRY(cut_until(&self, remote->whole.size));
    remote->layer_count = layers->count;
    return layers->count > 1
               ? pfmt_blobs_hash(layers->blobs, layers->count, remote->job, &remote->error)
               : PFMT_OK;
}
