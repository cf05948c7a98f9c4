// The time that a radio has spent in each state.

export class Meter {
  constructor(board) {
    this.board = board;
    this.spentNs = { off: 0, standby: 0, receiving: 0, sending: 0 };
    this.state = "off";
    this.sinceNs = 0;
  }

  enter(state) {
    const { nowNs } = this.board;
    this.spentNs[this.state] += nowNs - this.sinceNs;
    this.state = state;
    this.sinceNs = nowNs;
  }

  read() {
    this.enter(this.state);
    const { standby, receiving, sending } = this.spentNs;
    return { standby: standby / 1e9, receiving: receiving / 1e9, sending: sending / 1e9 };
  }
}
