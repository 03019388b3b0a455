// A SoapySDR module that answers to driver=uhd as a USRP B200 does. The radio itself is in src/b2xx.rs.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>
#include <climits>
#include <stdexcept>

extern "C" {
struct Radio;
bool b2xx_find(size_t index, char *serial, char *pps);
Radio *b2xx_open(size_t index);
void b2xx_close(Radio *);
bool b2xx_plugged_in(Radio *);
void b2xx_set_rate(Radio *, double rate);
void b2xx_set_gain(Radio *, bool transmit, double gain);
bool b2xx_tune(Radio *, bool transmit, double frequency, bool timed);
void b2xx_follow_pps(Radio *, bool follows);
long long b2xx_time(Radio *, bool pps);
void b2xx_set_time(Radio *, bool pps, long long nanos);
unsigned long long b2xx_gps_second(Radio *);
void b2xx_start(Radio *, long long at);
void b2xx_stop(Radio *);
int b2xx_read(Radio *, void *out, size_t count, long long *stamp, long long timeout_us);
int b2xx_write(Radio *, const void *samples, size_t count, long long at, bool last, bool drops_late);
int b2xx_status(Radio *, long long timeout_us);
}

namespace {

using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using SoapySDR::Stream;
using Name = const std::string &;
using Names = std::vector<std::string>;

long long time_if_flagged(int flags, long long nanos) { return flags & SOAPY_SDR_HAS_TIME ? nanos : LLONG_MIN; }

class B2xx : public SoapySDR::Device {
    Radio *handle;
    std::string pps;
    double rate = 1e6, frequency[2] = {}, gain[2] = {};
    bool locked[2] = {true, true}, commands_are_timed = false, drops_late = false;
    std::string antenna[2] = {"TX/RX", "RX2"};
    char streams[2] = {};

    // UHD throws when USB fails.
    Radio *radio() const {
        if (!b2xx_plugged_in(handle)) throw std::runtime_error("usb transfer failed: LIBUSB_ERROR_NO_DEVICE");
        return handle;
    }
    bool receives(Stream *stream) const { return reinterpret_cast<char *>(stream) == &streams[SOAPY_SDR_RX]; }

public:
    explicit B2xx(const Kwargs &args) : handle(args.count("index") ? b2xx_open(std::stoul(args.at("index"))) : nullptr) {
        if (!handle) throw std::runtime_error("no devices found, or the device is in use");
        pps = args.at("pps");
    }
    ~B2xx() override { b2xx_close(handle); }

    std::string getDriverKey() const override { return "b200"; }
    std::string getHardwareKey() const override { return "B200"; }
    size_t getNumChannels(int) const override { return 1; }
    bool getFullDuplex(int, size_t) const override { return true; }

    Names listAntennas(int way, size_t) const override { return way == SOAPY_SDR_RX ? Names{"TX/RX", "RX2"} : Names{"TX/RX"}; }
    void setAntenna(int way, size_t, Name name) override { antenna[way] = name; }
    std::string getAntenna(int way, size_t) const override { return antenna[way]; }

    Names listGains(int, size_t) const override { return {"PGA"}; }
    Range getGainRange(int way, size_t, Name) const override { return way == SOAPY_SDR_RX ? Range(0, 76, 1) : Range(0, 89.75, 0.25); }
    void setGain(int way, size_t, Name, double value) override { b2xx_set_gain(radio(), way == SOAPY_SDR_TX, gain[way] = value); }
    double getGain(int way, size_t, Name) const override { return gain[way]; }

    RangeList getSampleRateRange(int, size_t) const override { return {Range(62.5e3, 61.44e6)}; }
    void setSampleRate(int, size_t, double value) override { b2xx_set_rate(radio(), rate = value); }
    double getSampleRate(int, size_t) const override { return rate; }

    Names listFrequencies(int, size_t) const override { return {"RF"}; }
    RangeList getFrequencyRange(int, size_t, Name) const override { return {Range(50e6, 6e9)}; }
    double getFrequency(int way, size_t, Name) const override { return frequency[way]; }
    void setFrequency(int way, size_t, Name, double value, const Kwargs &) override {
        locked[way] = b2xx_tune(radio(), way == SOAPY_SDR_TX, frequency[way] = value, commands_are_timed);
    }
    Names listSensors(int, size_t) const override { return {"lo_locked"}; }
    std::string readSensor(int way, size_t, Name) const override { return locked[way] ? "true" : "false"; }

    Names listClockSources() const override {
        return pps == "gpsdo" ? Names{"internal", "external", "gpsdo"} : Names{"internal", "external"};
    }
    Names listTimeSources() const override {
        Names sources = listClockSources();
        sources.insert(sources.begin(), "none");
        return sources;
    }
    void setTimeSource(Name source) override { b2xx_follow_pps(radio(), source == pps); }
    std::string readSensor(Name name) const override {
        if (pps != "gpsdo") throw std::runtime_error("no sensor " + name);
        return name == "gps_time" ? std::to_string(b2xx_gps_second(radio())) : "true";
    }
    bool hasHardwareTime(Name what) const override { return what.empty() || what == "PPS"; }
    long long getHardwareTime(Name what) const override { return b2xx_time(radio(), what == "PPS"); }
    void setHardwareTime(long long nanos, Name what) override {
        if (what == "CMD") commands_are_timed = nanos != 0;
        else b2xx_set_time(radio(), what == "PPS", nanos);
    }

    Names getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    std::string getNativeStreamFormat(int, size_t, double &full_scale) const override {
        full_scale = 1;
        return SOAPY_SDR_CF32;
    }
    Stream *setupStream(int way, Name format, const std::vector<size_t> &, const Kwargs &args) override {
        if (args.count("underflow_policy")) drops_late = args.at("underflow_policy") == "next_burst";
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("the virtual B2xx streams CF32 only");
        return reinterpret_cast<Stream *>(&streams[way]);
    }
    size_t getStreamMTU(Stream *) const override { return 2040; }
    int activateStream(Stream *stream, int flags, long long nanos, size_t) override {
        if (receives(stream)) b2xx_start(radio(), time_if_flagged(flags, nanos));
        return 0;
    }
    int deactivateStream(Stream *stream, int, long long) override {
        if (receives(stream)) b2xx_stop(handle);
        return 0;
    }
    int readStream(Stream *, void *const *buffers, size_t count, int &flags, long long &nanos, long timeout_us) override {
        flags = SOAPY_SDR_HAS_TIME;
        return b2xx_read(handle, buffers[0], count, &nanos, timeout_us);
    }
    int writeStream(Stream *, const void *const *buffers, size_t count, int &flags, long long nanos, long) override {
        return b2xx_write(handle, buffers[0], count, time_if_flagged(flags, nanos), flags & SOAPY_SDR_END_BURST, drops_late);
    }
    int readStreamStatus(Stream *, size_t &, int &flags, long long &, long timeout_us) override {
        const int code = b2xx_status(handle, timeout_us);
        flags = code == 0 ? SOAPY_SDR_END_BURST : 0;
        return code;
    }
};

SoapySDR::KwargsList find(const Kwargs &args) {
    SoapySDR::KwargsList found;
    char serial[256], pps[256];
    for (size_t index = 0; b2xx_find(index, serial, pps); index++) {
        if (args.count("serial") && args.at("serial") != serial) continue;
        const std::string label = std::string("Virtual B200 ") + serial;
        found.push_back({{"type", "b200"}, {"serial", serial}, {"label", label}, {"index", std::to_string(index)}, {"pps", pps}});
    }
    return found;
}

SoapySDR::Device *make(const Kwargs &args) { return new B2xx(args); }

SoapySDR::Registry registration("uhd", &find, &make, SOAPY_SDR_ABI_VERSION);

}  // namespace
