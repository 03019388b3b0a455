// A mock of SoapySDRPlay3 with an RSP1A. It has that module's three traps and little else: gains
// are reductions, a failed tune only logs a warning, and the filter is 1.536 MHz wide up to 5 MS/s.
//
// With the argument `tunes=silently` it has a Pluto's trap instead: a failed tune says nothing, and
// only reading the frequency back shows it.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Registry.hpp>

extern "C" {
bool sdrplay_is_present();
void *sdrplay_open();
void sdrplay_close(void *);
void sdrplay_set(void *, double rate, double filter, double gain);
bool sdrplay_tune(void *, double frequency);
void sdrplay_read(void *, void *out, size_t count);
}

using SoapySDR::Kwargs;
using SoapySDR::Range;
using std::string;

class Mock : public SoapySDR::Device {
    void *radio = sdrplay_open();
    bool is_silent;
    double rate = 2e6;
    double tuned = 0;
    std::map<string, double> reductions{{"IFGR", 50}, {"RFGR", 0}};

    // Each state of the LNA takes about 6 dB away.
    void apply() {
        const double gain = 59 - reductions["IFGR"] - 6 * reductions["RFGR"];
        sdrplay_set(radio, rate, getBandwidth(0, 0), gain);
    }

  public:
    explicit Mock(const Kwargs &args) : is_silent(args.count("tunes")) {
        if (!radio) throw std::runtime_error("no available RSP devices found");
    }
    ~Mock() { sdrplay_close(radio); }

    string getHardwareKey() const override { return "RSP1A"; }
    size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_RX; }

    std::vector<string> listGains(int, size_t) const override { return {"IFGR", "RFGR"}; }
    Range getGainRange(int, size_t, const string &name) const override {
        return name == "IFGR" ? Range(20, 59) : Range(0, 9);
    }
    void setGain(int, size_t, const string &name, double value) override {
        reductions[name] = value;
        apply();
    }

    SoapySDR::RangeList getSampleRateRange(int, size_t) const override {
        return {Range(2e6, 10.66e6)};
    }
    double getSampleRate(int, size_t) const override { return rate; }
    double getBandwidth(int, size_t) const override { return rate < 5e6 ? 1.536e6 : 5e6; }
    void setSampleRate(int, size_t, double wanted) override {
        rate = wanted;
        apply();
    }

    void setFrequency(int, size_t, double frequency, const Kwargs &) override {
        if (sdrplay_tune(radio, frequency)) {
            tuned = frequency;
        } else if (!is_silent) {
            SoapySDR::log(SOAPY_SDR_WARNING, "the tuner did not move");
        }
    }
    double getFrequency(int, size_t) const override { return is_silent ? tuned : 0; }

    SoapySDR::Stream *setupStream(int, const string &, const std::vector<size_t> &,
                                  const Kwargs &) override {
        return static_cast<SoapySDR::Stream *>(radio);
    }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return 16384; }
    int readStream(SoapySDR::Stream *, void *const *out, size_t count, int &, long long &,
                   long) override {
        sdrplay_read(radio, out[0], count);
        return count;
    }
};

static SoapySDR::Registry registry(
    "sdrplay",
    [](const Kwargs &) {
        return sdrplay_is_present() ? SoapySDR::KwargsList{{{"label", "Mock RSP1A"}}}
                                    : SoapySDR::KwargsList{};
    },
    [](const Kwargs &args) -> SoapySDR::Device * { return new Mock(args); },
    SOAPY_SDR_ABI_VERSION);
