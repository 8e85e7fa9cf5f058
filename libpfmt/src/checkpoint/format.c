#include "checkpoint/format.h"

#include "base/path.h"
#include "checkpoint/gguf.h"
#include "checkpoint/numpy.h"
#include "checkpoint/onnx.h"
#include "checkpoint/safetensors.h"
#include "checkpoint/torch.h"
#include "container/header.h"

#include <fnmatch.h>

#define HEAD_SIZE 1024

static const struct {
    const char *ending;
    unsigned claim;
} claims[] = {
    {".safetensors", 1}, {".bin", 2},  {".pt", 2},  {".pth", 2}, {".pth.tar", 2}, {".th", 2},
    {".ckpt", 2},        {".onnx", 3}, {".npz", 4}, {".npy", 4}, {".gguf", 5},
};

static const char *const harmless_names[] = {
    "*token*.model", "*piece*.model", "*.model.v[0-9]", "*.spm", "*.png",  "*.jpg", "*.jpeg",
    "*.gif",         "*.webp",        "*.pdf",          "*.wav", "*.flac", "*.mp3", "*.mp4",
};

static pfmt_format classify_text(pfmt_bytes head)
{
    const bool is_wide = pfmt_bytes_start_with(head, "\xff\xfe") ||
                         pfmt_bytes_start_with(head, "\xfe\xff") ||
                         (head.size >= 2 && pfmt_min(head.data[0], head.data[1]) == 0 &&
                          pfmt_max(head.data[0], head.data[1]) == '{');
    uint8_t first = 0;
    for (size_t at = 0; at < head.size; at++) {
        const uint8_t byte = head.data[at];
        if (byte == 0 && !is_wide)
            return PFMT_FORMAT_OTHER;
        if (!first && byte > ' ' && byte < 0x80)
            first = byte;
    }
    return first == '{' ? PFMT_FORMAT_JSON : PFMT_FORMAT_TEXT;
}

static pfmt_format classify(const uint8_t *start, uint64_t size)
{
    const pfmt_bytes head = {start, pfmt_min(size, HEAD_SIZE)};
    pfmt_header header;
    /* First, because the length that starts it can spell the magic of any of the others. */
    if (pfmt_is_safetensors(head))
        return PFMT_FORMAT_SAFETENSORS;
    if (pfmt_is_zip(head))
        return PFMT_FORMAT_ZIP;
    if (pfmt_is_torch_legacy(head))
        return PFMT_FORMAT_TORCH_LEGACY;
    if (pfmt_is_npy(head))
        return PFMT_FORMAT_NPY;
    if (pfmt_is_gguf(head))
        return PFMT_FORMAT_GGUF;
    if (pfmt_is_onnx(head))
        return PFMT_FORMAT_ONNX;
    if (pfmt_is_tar(head))
        return PFMT_FORMAT_TAR;
    if (pfmt_header_read(&header, start, NULL) != PFMT_ERR_UNKNOWN_FORMAT)
        return PFMT_FORMAT_PDM;
    return classify_text(head);
}

pfmt_status pfmt_format_glance(pfmt_format *format, const pfmt_input *input, pfmt_error *error)
{
    uint8_t start[HEAD_SIZE];
    PFMT_TRY(pfmt_input_read_padded(input, (pfmt_extent){0, sizeof start}, start, error));
    *format = classify(start, input->size);
    return PFMT_OK;
}

pfmt_status pfmt_format_find(pfmt_format *format, const pfmt_input *input, pfmt_job *job,
                             pfmt_error *error)
{
    PFMT_TRY(pfmt_format_glance(format, input, error));
    if (*format != PFMT_FORMAT_ZIP)
        return PFMT_OK;
    pfmt_archive zip;
    const pfmt_status status = pfmt_archive_read(&zip, input, PFMT_ARCHIVE_NAMES, NULL, job, error);
    if (status == PFMT_OK && pfmt_is_torch_zip(&zip))
        *format = PFMT_FORMAT_TORCH_ZIP;
    else if (status == PFMT_OK && pfmt_is_npz(&zip))
        *format = PFMT_FORMAT_NPZ;
    pfmt_archive_release(&zip);
    return status;
}

unsigned pfmt_format_claim(const char *name)
{
    for (size_t index = 0; index < PFMT_COUNT_OF(claims); index++)
        if (pfmt_ends_with(name, claims[index].ending))
            return claims[index].claim;
    return 0;
}

bool pfmt_format_is_harmless_name(const char *name)
{
    for (size_t index = 0; index < PFMT_COUNT_OF(harmless_names); index++)
        if (fnmatch(harmless_names[index], (const char *)pfmt_path_name(name).data, FNM_CASEFOLD) ==
            0)
            return true;
    return false;
}
