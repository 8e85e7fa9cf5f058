#include "command.h"
#include "describe.h"
#include "remote/oci/image_layout.h"
#include "remote/oci/upload.h"
#include "transfer.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/stat.h>
#include <unistd.h>

/* A blob's digest takes one thread from start to end, so the others verify meanwhile. */
typedef struct {
    blob *layer;
    int descriptor;
    atomic_bool is_unwanted;
    pfmt_status status;
    pfmt_error error;
} hashing;

static bool goes_on(void *user, const char *stage, uint64_t done, uint64_t total)
{
    (void)stage, (void)done, (void)total;
    return !((hashing *)user)->is_unwanted && !progress_is_interrupted();
}

static void *hash(void *user)
{
    hashing *work = user;
    work->status = blob_of_file(work->layer, work->descriptor,
                                &(pfmt_runtime){.progress = goes_on, .user = work}, &work->error);
    return NULL;
}

static pfmt_status verify_and_hash(session *run, const char *path, int descriptor)
{
    hashing work = {&run->artifact.layer, descriptor};
    pthread_t thread;
    TRY(session_open_reader(run, path));
    const bool is_apart =
        run->runtime.threads != 1 && pthread_create(&thread, NULL, hash, &work) == 0;
    pfmt_status status = pfmt_reader_verify(run->reader, &run->error);
    if (status == PFMT_OK && pfmt_reader_damage(run->reader)->found)
        status = fail(&run->error, PFMT_ERR_MALFORMED, path,
                      "restore it with `pfmt repair`, and push it then",
                      "it is damaged (%s), and is not pushed",
                      describe_damage_briefly(pfmt_reader_damage(run->reader)).text);
    work.is_unwanted = status != PFMT_OK;
    if (is_apart)
        pthread_join(thread, NULL);
    else
        hash(&work);
    TRY(status);
    run->error = work.error;
    return work.status;
}

static pfmt_status check_unchanged(session *run, const char *path, const struct stat *earlier)
{
    struct stat now;
    if (stat(path, &now) == 0 && now.st_dev == earlier->st_dev && now.st_ino == earlier->st_ino &&
        now.st_ctim.tv_sec == earlier->st_ctim.tv_sec &&
        now.st_ctim.tv_nsec == earlier->st_ctim.tv_nsec)
        return PFMT_OK;
    return fail(&run->error, PFMT_ERR_IO, path, "wait until nothing writes to it, and try again",
                "the file changed while it was being read");
}

/* The registry checks the bytes against their digest. The manifest comes last, so that a tag never
 * names half a model. */
static pfmt_status send_artifact(bool *was_there, session *run, uint64_t chunk_size)
{
    remote_server *server = &run->server;
    const artifact *made = &run->artifact;
    const remote_url url = remote_url_of(
        server, "manifests/", *server->place.tag ? server->place.tag : made->manifest.digest.text);
    bool ignored;
    server->writes = true;
    TRY(upload_blob(&ignored, server, &made->config, 0));
    TRY(upload_blob(was_there, server, &made->layer, chunk_size));
    return remote_demand(server,
                         (http_request){"PUT",
                                        url.text,
                                        {"Content-Type: " OCI_MANIFEST},
                                        .body = &made->manifest,
                                        .size = made->manifest.size},
                         "put the manifest");
}

static pfmt_status push_file(session *run, const char *path, int descriptor, uint64_t chunk_size)
{
    const reference *place = &run->server.place;
    const char *digest = run->artifact.manifest.digest.text;
    struct stat state;
    bool was_there;
    if (descriptor < 0 || fstat(descriptor, &state) != 0)
        return fail_for_errno(&run->error, "open", path);
    TRY(verify_and_hash(run, path, descriptor));
    TRY(check_unchanged(run, path, &state));
    TRY(artifact_describe(&run->artifact, run->reader,
                          strrchr(path, '/') ? strrchr(path, '/') + 1 : path, &run->error));
    if (*place->digest.text && strcmp(place->digest.text, digest) != 0)
        return usage_error(&run->error, "this file's artifact has the digest %s", digest);
    TRY(place->kind == IN_LAYOUT
            ? layout_store(&was_there, place, &run->artifact, &run->runtime, &run->error)
            : send_artifact(&was_there, run, chunk_size));
    session_say(run, "pushed %s (%s%s) to %s", path, text_size(run->artifact.layer.size).text,
                was_there ? ", which was there" : "", place->shown);
    session_say(run, "digest %s", digest);
    transfer_report(run);
    session_merge(run, run->result,
                  json_pack("{s:o, s:b}", "file", text_json(path), "uploaded", !was_there));
    return PFMT_OK;
}

static pfmt_status push(session *run)
{
    const char *path = run->line.operands[0];
    uint64_t chunk_size = 0;
    TRY(option_size(&chunk_size, &run->line, OPTION_CHUNK_SIZE, 0, &run->error));
    TRY(transfer_begin(run, run->line.operands[1]));
    if (run->server.place.kind == AT_URL)
        return usage_error(&run->error,
                           "a URL can only be pulled from; write a registry as HOST/NAME:TAG");
    const int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    const pfmt_status status = push_file(run, path, descriptor, chunk_size);
    if (descriptor >= 0)
        close(descriptor);
    return transfer_blame(run, status, "");
}

const command push_command = {
    .name = "push",
    .synopsis = "FILE REF",
    .summary = "publish a .pdm to a registry",
    .details =
        "Verifies a file, and publishes it as a CNCF ModelPack artifact. REF is HOST/NAME:TAG,\n"
        "or oci:FOLDER:TAG for an OCI layout. Credentials are those of `docker login`, or\n"
        "PFMT_REGISTRY_USER and PFMT_REGISTRY_PASSWORD. A file that is damaged is refused.",
    .examples = "  pfmt push model.pdm registry.example/team/detector:v3\n"
                "  pfmt push model.pdm oci:/media/usb/models:v3",
    .options = OPTION(CHUNK_SIZE) | TRANSFER_OPTIONS | POLICY_OPTIONS,
    .least_operands = 2,
    .most_operands = 2,
    .run = push,
};
