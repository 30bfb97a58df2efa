#include "tiers/s3/spool.h"

#include <errno.h>
#include <fcntl.h>
#include <openssl/evp.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/base/escape.h"
#include "common/base/memory.h"

#define CHUNK (256 << 10)
#define CHUNKS (SPOOL_MEMORY / CHUNK)

/* The first bytes are in `chunks`, and the rest in `file`. */
struct spool {
    char *chunks[CHUNKS];
    size_t chunk_count;
    int file;
    uint64_t length;
    EVP_MD_CTX *sha256, *md5;
};

static atomic_uint chunks_in_use;

static EVP_MD_CTX *digest_new(const EVP_MD *kind)
{
    EVP_MD_CTX *digest = must(EVP_MD_CTX_new());

    if (EVP_DigestInit_ex(digest, kind, NULL))
        return digest;
    EVP_MD_CTX_free(digest);
    return NULL;
}

struct spool *spool_new(void)
{
    struct spool *spool = xcalloc(1, sizeof *spool);

    spool->file = -1;
    spool->sha256 = must(digest_new(EVP_sha256()));
    spool->md5 = digest_new(EVP_md5());
    return spool;
}

void spool_free(struct spool *spool)
{
    if (!spool)
        return;
    for (size_t i = 0; i < spool->chunk_count; i++)
        munmap(spool->chunks[i], CHUNK);
    chunks_in_use -= spool->chunk_count;
    if (spool->file >= 0)
        close(spool->file);
    EVP_MD_CTX_free(spool->sha256);
    EVP_MD_CTX_free(spool->md5);
    free(spool);
}

/* Mapped, because malloc would keep freed chunks in the arena of every thread that had one. */
static bool add_chunk(struct spool *spool)
{
    void *chunk = MAP_FAILED;

    if (chunks_in_use++ < CHUNKS)
        chunk = mmap(NULL, CHUNK, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (chunk == MAP_FAILED) {
        chunks_in_use--;
        return false;
    }
    spool->chunks[spool->chunk_count++] = chunk;
    return true;
}

static const char *temporary_folder(void)
{
    const char *folder = getenv("TMPDIR");

    return folder && *folder ? folder : "/var/tmp";
}

static int open_nameless_file(void)
{
    int file = open(temporary_folder(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);

    if (file >= 0)
        return file;
    char *name = xasprintf("%s/tierd-part-XXXXXX", temporary_folder());

    file = mkostemp(name, O_CLOEXEC);
    if (file >= 0)
        unlink(name);
    free(name);
    return file;
}

/* Always ERROR_IO: a full temporary folder must not pass for a full bucket. */
static int file_failed(struct error *error)
{
    error_errno(error, "cannot keep part of an upload in %s (TMPDIR names another folder)",
                temporary_folder());
    error->code = ERROR_IO;
    return -1;
}

/* Stores some of the bytes, and returns how many, or -1 with errno set. */
static ssize_t store(struct spool *spool, const char *data, size_t length)
{
    size_t chunk = spool->length / CHUNK, within = spool->length % CHUNK;

    if (chunk == spool->chunk_count && spool->file < 0 && !add_chunk(spool)) {
        spool->file = open_nameless_file();
        if (spool->file < 0)
            return -1;
    }
    if (chunk >= spool->chunk_count)
        return pwrite(spool->file, data, length,
                      (off_t)(spool->length - spool->chunk_count * CHUNK));
    length = MIN_OF(length, CHUNK - within);
    memcpy(spool->chunks[chunk] + within, data, length);
    return (ssize_t)length;
}

int spool_add(struct spool *spool, const void *data, size_t length, struct error *error)
{
    if (!EVP_DigestUpdate(spool->sha256, data, length) ||
        (spool->md5 && !EVP_DigestUpdate(spool->md5, data, length)))
        return error_set(error, ERROR_IO, "libcrypto cannot hash the upload");
    for (size_t done = 0; done < length;) {
        ssize_t stored = store(spool, (const char *)data + done, length - done);

        if (stored < 0 && errno == EINTR)
            continue;
        if (stored < 0)
            return file_failed(error);
        done += (size_t)stored;
        spool->length += (size_t)stored;
    }
    return 0;
}

int spool_read(const struct spool *spool, void *data, size_t length, uint64_t offset,
               struct error *error)
{
    uint64_t in_memory = (uint64_t)spool->chunk_count * CHUNK;

    for (char *out = data; length > 0;) {
        ssize_t got = (ssize_t)MIN_OF(length, CHUNK - offset % CHUNK);

        if (offset < in_memory)
            memcpy(out, spool->chunks[offset / CHUNK] + offset % CHUNK, (size_t)got);
        else
            got = pread(spool->file, out, length, (off_t)(offset - in_memory));
        if (got == 0)
            errno = EIO;
        if (got <= 0)
            return file_failed(error);
        out += got;
        offset += (size_t)got;
        length -= (size_t)got;
    }
    return 0;
}

uint64_t spool_length(const struct spool *spool)
{
    return spool->length;
}

/* Returns the digest's length; 0 if there is none. */
static unsigned digest_so_far(const EVP_MD_CTX *digest, unsigned char *out)
{
    EVP_MD_CTX *copy = must(EVP_MD_CTX_new());
    unsigned length = 0;

    if (!digest || !EVP_MD_CTX_copy_ex(copy, digest) || !EVP_DigestFinal_ex(copy, out, &length))
        length = 0;
    EVP_MD_CTX_free(copy);
    return length;
}

struct spool_digests spool_digests(const struct spool *spool)
{
    struct spool_digests digests = {0};
    unsigned char raw[EVP_MAX_MD_SIZE];

    hex_encode(digests.sha256, raw, digest_so_far(spool->sha256, raw));
    EVP_EncodeBlock((unsigned char *)digests.md5, raw, (int)digest_so_far(spool->md5, raw));
    return digests;
}
