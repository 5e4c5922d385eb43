# Needs Boost and SUNDIALS 6 (Debian: libboost-dev libsundials-dev).
OUT ?= ../../target/peers
CXXFLAGS ?= -O3 -march=native -DNDEBUG
CXXFLAGS += -std=c++17 -Wall -Wextra

all: $(OUT)/odeint $(OUT)/erkstep $(OUT)/cvode $(OUT)/loops

$(OUT)/erkstep: LDLIBS += -lsundials_arkode -lsundials_nvecserial
$(OUT)/cvode: LDLIBS += -lsundials_cvode -lsundials_nvecserial

$(OUT)/%: %.cpp $(wildcard *.hpp)
	mkdir -p $(OUT)
	$(CXX) $(CXXFLAGS) $< -o $@ $(LDLIBS)
